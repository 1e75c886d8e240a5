"""Buildings, from the files that hold them to footprints with heights."""
