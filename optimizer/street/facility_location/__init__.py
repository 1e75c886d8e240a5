"""Choosing servers and panels: maximal covering, with capacities and a proven bound."""
