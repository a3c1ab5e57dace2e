"""Step two: the estimators, and the one pipeline that runs them."""
