"""Minimise a weighted distance between moments, whatever they are moments of."""
