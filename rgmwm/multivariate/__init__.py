"""Simultaneous series: their wavelet covariance, and a process fitted to that."""
