"""A fitted process in state space form: its filter, forecasts and smoother."""
