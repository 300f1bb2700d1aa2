"""Reading, migrating and checking a config."""
