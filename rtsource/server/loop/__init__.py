"""Measuring the whole loop, from the scalp to the senses, on the user's own equipment."""
