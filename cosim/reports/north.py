"""Where north is on a projected map."""

import math

import numpy as np

from cosim.city.projection import Projection

_STEP_DEG = 0.001  # about 100 m


def north_bearing_deg(projection: Projection, x_m: float, y_m: float) -> float:
    """True north at that point, clockwise from the network's +y."""
    lonlat_deg = projection.to_lonlat(np.array([[x_m, y_m]]))
    here_m, north_m = projection.to_metres(lonlat_deg + np.array([(0, 0), (0, _STEP_DEG)]))
    return math.degrees(math.atan2(*(north_m - here_m)))
