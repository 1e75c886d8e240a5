"""A reader for each form of map file. All open the named local file, and nothing it refers to."""
