"""The inverse methods with no dynamics, and t-maps. Arrays in and arrays out."""
