"""Finding and replacing bad channels."""
