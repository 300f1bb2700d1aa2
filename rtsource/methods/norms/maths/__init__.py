"""Band powers from spectra, and z-scores from a small sample of people."""
