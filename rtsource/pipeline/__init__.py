"""The plan, the wiring of its stages, and the one runner for live sessions and replays."""
