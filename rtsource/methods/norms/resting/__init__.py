"""From a resting recording to the spectra of its clean seconds."""
