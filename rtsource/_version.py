__version__ = "0.3.0"

FEEDBACK_VERSION = 2
"""Rises with each release that gives other feedback for the same EEG and the same stored config."""
