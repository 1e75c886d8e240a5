"""What both models share: buildings, vehicle boxes, and the rays between them."""

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
