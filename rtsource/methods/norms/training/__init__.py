"""Making norms from the recordings of many people."""
