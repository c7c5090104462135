"""Arrays whose shape is known before any of their values take up memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrlogse.runtime.arrays import Array


@dataclass
class Deferred:
    """An array that can only be loaded whole, and is loaded when it is first indexed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Array]
    _values: Array | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self) -> Array:
        if self._values is None:
            self._values = self.load()
        return self._values

    def __getitem__(self, index: Any) -> Any:
        return self.values()[index]


def number_type(is_complex: bool) -> np.dtype[Any]:
    return np.dtype(np.complex128 if is_complex else np.float64)
