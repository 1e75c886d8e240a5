"""A plan in sentences, as a page and for other programs' maps."""
