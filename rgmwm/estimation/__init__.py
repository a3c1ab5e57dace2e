"""Step two: the estimators, and the one loop that runs them."""
