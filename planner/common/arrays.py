"""Names for the kinds of array that the planner passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Elements = NDArray[np.uint16]  # of a finite field
Records = NDArray[Any]  # a structured array
