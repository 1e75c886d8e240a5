"""The joint search for a whole city, in time and memory that grow with the number of links."""
