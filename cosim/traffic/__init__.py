"""Traffic sources. A simulation and a trace yield the same snapshots."""
