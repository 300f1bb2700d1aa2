"""Files: recordings, tables, models and exports."""
