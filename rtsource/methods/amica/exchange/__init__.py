"""Models from and to EEGLAB and MNE, and from one day to the next."""
