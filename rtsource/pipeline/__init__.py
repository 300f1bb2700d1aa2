"""Config, the builder that wires stages, and the one runner for live, replay and training."""
