"""The assessment of a resting recording, and a lab's own norms to compare it with."""
