"""One reader for all lists of things with a position, such as lamps and traffic counts."""
