"""The Kalman filter and smoother: all that is asked of a series under a process."""
