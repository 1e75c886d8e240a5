"""Traffic from a running SUMO."""
