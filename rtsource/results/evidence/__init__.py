"""Whether a person regulated, and whether they learned: effects set against the EEG's own drift."""
