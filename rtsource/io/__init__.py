"""Files: recordings, tables, models, sessions and exports."""
