"""Facility location on plain arrays: which servers and panels to open, with a proven bound."""
