"""Names for the array and mapping types that the interfaces pass around."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Real = TypeVar("Real", float, Floats)

Binary = Mapping[str, float]
"""One parameter set, by name."""
Binaries = Mapping[str, Any]
"""Parameter sets by name: floats, or arrays that broadcast together."""
