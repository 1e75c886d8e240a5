"""Finished results as pages, figures and sentences."""
