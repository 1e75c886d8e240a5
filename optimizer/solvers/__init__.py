"""General solvers: CBC with its check of integrality, and maximum flow."""
