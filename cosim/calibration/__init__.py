"""Path-loss laws from a drive test: its readings, their fit, and how far to trust that."""
