"""The EEG finger-print: predicting a region's BOLD signal from EEG."""
