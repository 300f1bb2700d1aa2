"""Brain states over a cohort of AMICA models, after Hsu and others (2022)."""
