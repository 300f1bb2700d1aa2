"""Signal quality, artifact detection and causal cleaning."""
