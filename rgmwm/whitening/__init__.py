"""A series under a fitted process, in O(T): its shocks, likelihood and regressions."""
