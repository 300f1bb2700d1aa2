"""Headsets that are read directly, through BrainFlow."""
