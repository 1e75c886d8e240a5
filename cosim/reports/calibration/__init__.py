"""The page of a calibration, and its sentences."""
