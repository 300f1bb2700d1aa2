"""Long work, which runs in child processes."""
