"""One estimator a file, each a plain function from moment conditions to an estimate."""
