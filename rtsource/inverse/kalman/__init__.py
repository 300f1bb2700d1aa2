"""Weighted Kalman source estimation (Giraldo, Peluffo-Ordóñez and Castellanos-Domínguez, 2012)."""
