"""A fitted process in state space form: its predictions, matrices and likelihood."""
