"""The mixture, its likelihood and its fit. Arrays in and arrays out."""
