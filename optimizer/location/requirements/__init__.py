"""The location problem with requirements: shares of given tasks, also after a server fails."""
