"""What both models share: buildings, vehicle boxes, the rays between them, and wall reflections."""

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
