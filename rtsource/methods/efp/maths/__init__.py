"""Features, regression and validation. Arrays in and arrays out."""
