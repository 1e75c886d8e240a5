"""The pages and figures of one panel's placement."""
