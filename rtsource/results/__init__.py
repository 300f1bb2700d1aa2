"""What a recorded session says of its participant."""
