"""From a study's sessions and outcomes to the comparison of its arms."""
