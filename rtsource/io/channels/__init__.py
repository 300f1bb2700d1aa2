"""Each column's name, kind, unit and position, for files and streams alike."""
