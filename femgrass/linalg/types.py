"""Names for the kinds of array that pass between the layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A dense array. A *block* is an n × N array whose columns are vectors."""

Matrix: TypeAlias = Any
"""Whatever multiplies a block with `@`: a sparse matrix, a dense one or a LinearOperator."""

BlockMap: TypeAlias = Callable[[Array], Array]
"""A linear map that returns a new block, such as R ↦ B⁻¹R."""
