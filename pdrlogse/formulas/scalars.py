"""Arithmetic on the plain numbers between launches, such as that of the search for β.

To take a batch of steps, a back end runs that code on stand-ins for floats, and records what it
does. They have `+`, `-`, `*`, `/`, `abs`, comparisons and this `sqrt`. All else raises TypeError.
"""

import math
from typing import Any


def sqrt(value: Any) -> float:
    root: float = math.sqrt(value) if isinstance(value, float) else value.sqrt()
    return root
