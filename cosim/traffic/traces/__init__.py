"""Traffic from a recorded trace."""
