"""Brain states, by a mixture of ICA models (Palmer and others, 2008; Hsu and others, 2022)."""
