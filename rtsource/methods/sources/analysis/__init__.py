"""Imaging and contrasting recordings."""
