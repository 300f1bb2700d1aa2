"""The client of an engine: starting, watching and commanding one live session."""
