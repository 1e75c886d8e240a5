"""One panel's height and tilt, by the paper's model."""
