"""The public model and results classes: thin fronts on the packages below."""
