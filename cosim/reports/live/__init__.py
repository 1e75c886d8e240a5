"""A live run in sentences and as a page."""
