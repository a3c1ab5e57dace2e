"""The distribution of the estimated moments, under a model and from the data."""
