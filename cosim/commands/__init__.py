"""The public functions, a file a command: read, compute, write."""
