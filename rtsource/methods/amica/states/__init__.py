"""The brain states that a cohort shares, and their sources (Hsu and others, 2022)."""
