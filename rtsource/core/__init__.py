"""What every other package shares: signals, the stage contract, settings, events and errors."""
