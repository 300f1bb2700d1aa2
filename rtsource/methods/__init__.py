"""One folder for each published method, behind the contract in ``method.py``."""
