"""Offloading inside the running simulation."""
