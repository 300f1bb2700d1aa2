"""EEG and BOLD with known truth."""
