"""The Kalman filter and smoother over a reduced state space."""
