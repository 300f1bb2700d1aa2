"""Source imaging: the weighted Kalman filter, sparse coding, and their rivals."""
