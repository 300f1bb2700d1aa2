"""Removing an MRI scanner's artifacts."""
