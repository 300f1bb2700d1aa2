"""Reading BOLD signals, and pairing them with EEG."""
