"""One session: its options, its engine, the link to that, and its results."""
