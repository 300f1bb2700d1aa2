"""Optional corrections of artifacts."""
