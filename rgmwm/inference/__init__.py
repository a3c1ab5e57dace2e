"""Covariances, intervals and tests at a minimum, for any moment conditions."""
