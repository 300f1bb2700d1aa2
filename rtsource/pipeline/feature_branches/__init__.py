"""Where the features that a config defines meet a cap: their electrodes and their branches."""
