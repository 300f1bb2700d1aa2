"""Decoding ratings or classes, such as emotions, from source regions."""
