"""The staged search: servers first, and then panels for them. Each stage has its own bound."""
