"""The EEG finger-print (EFP) of a deep region (Meir-Hasson and others, 2014)."""
