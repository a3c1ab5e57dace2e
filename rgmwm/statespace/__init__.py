"""A fitted process in state space form: its filter, smoother and likelihood."""
