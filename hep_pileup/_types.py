"""Type aliases that every layer shares."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
# Numbers in whichever type a file stored them.
Array: TypeAlias = NDArray[Any]
Table: TypeAlias = dict[str, Array]
# An object as the json module reads it from a file.
Json: TypeAlias = dict[str, Any]
PathLike: TypeAlias = str | os.PathLike[str]
