"""Completion probability and feasibility of vehicle-server links."""
