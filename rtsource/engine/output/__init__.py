"""Where the engine's results go: outlets, OSC and the dashboard's pictures."""
