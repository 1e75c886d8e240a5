"""The mathematics of RIS placement: arrays in, results out. No SUMO, files or terminal."""
