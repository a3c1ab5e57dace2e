"""Step two: match a process's implied moments to the estimated ones."""
