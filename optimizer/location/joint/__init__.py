"""Servers and panels chosen together, with one bound: for counts, a budget or a target."""
