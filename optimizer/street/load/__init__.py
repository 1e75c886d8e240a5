"""The street model under a load: its paths as the queues take them, and choosing among plans."""
