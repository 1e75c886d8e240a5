"""Array type names."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ComplexArray = NDArray[np.complex128]
# One word a vehicle: bit s is set when its link to server s is feasible.
MaskArray = NDArray[np.uint64]
