"""Find the observations that stand out, and list them."""
