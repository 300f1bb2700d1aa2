"""Decoding classes from compact source regions."""
