"""What lets one engine take over from another: checkpoints, and catching up with the record."""
