"""Finding artifacts, and judging them for each support."""
