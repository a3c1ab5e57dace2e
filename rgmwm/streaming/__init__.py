"""Work on a series of any length in bounded memory."""
