"""The page, the figures and the tables of ``rtsource states``."""
