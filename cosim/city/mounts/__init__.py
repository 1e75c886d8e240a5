"""The places that can take a server or a panel: generated, or from a user's list."""
