"""A reader for each format of trace, and what the tables among them share."""
