"""The mean: its columns, and their generalised least squares under any process."""
