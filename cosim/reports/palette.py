"""The colours of all figures, which colour-blind readers can tell apart."""

# Okabe and Ito's palette.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

PANEL = "#8e2fa8"  # A plan's streets take the reds and blues.
INK = "#1c2330"
GREY = "#6b7280"
PALE_GREY = "#a9b0bb"
STREET = "#dcdfe4"
BUILDING = "#e2ddd2"
WALL = "#b9b1a2"
WHITE = "#ffffff"
