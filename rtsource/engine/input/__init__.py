"""From an amplifier's chunks to samples on the local clock."""
