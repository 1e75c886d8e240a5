"""Placement searches. Each scores batches of placements and returns a `SearchResult`."""
