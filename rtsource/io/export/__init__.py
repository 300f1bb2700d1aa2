"""The writers of recordings."""
