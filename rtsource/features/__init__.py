"""Features of the EEG that need no model."""
