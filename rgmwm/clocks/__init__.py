"""Infer the clock behind an index or a log's stamps, and continue it."""
