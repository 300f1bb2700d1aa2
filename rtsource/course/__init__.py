"""A course of training: one person's visits, how they are shaped, and what is kept about them."""
