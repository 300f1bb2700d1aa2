"""What a study keeps on disk: its design, its log, its keys and its allocation."""
