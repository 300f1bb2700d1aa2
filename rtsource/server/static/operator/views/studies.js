// Blinded studies.
