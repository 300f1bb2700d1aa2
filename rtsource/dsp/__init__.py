"""Causal filters, resampling and re-referencing."""
