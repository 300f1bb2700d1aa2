"""Lab Streaming Layer. No other package imports pylsl."""
