"""Source estimation."""
