"""The pages of an assessment and of norms."""
