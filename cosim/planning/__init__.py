"""Servers and panels for a city, by the street model."""
