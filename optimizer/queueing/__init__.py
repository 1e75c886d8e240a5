"""Uploads on shared channels, on plain arrays. Plans, live runs and Gymnasium share these rules."""
