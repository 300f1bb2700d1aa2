"""Multi-model AMICA: fitting, and tracking brain states."""
