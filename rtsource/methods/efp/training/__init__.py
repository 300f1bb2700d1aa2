"""From simultaneous EEG and fMRI to a model file."""
