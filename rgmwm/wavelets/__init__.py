"""Filters, and their coefficients block by block. Arrays only."""
