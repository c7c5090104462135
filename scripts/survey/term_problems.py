"""The families with rotation, fractional dispersion or the local regularization."""

import math
from typing import Any

import numpy as np

from survey.problems import Draw


class TermDraw(Draw):
    def __init__(self, random: np.random.Generator, family: str, dimensions: int) -> None:
        super().__init__(random, family, 2 if family.startswith("rotating") else dimensions)

    def rotating_trap(self) -> dict[str, Any]:
        """A packet off the centre of a round or an oval trap, perhaps with a cubic term."""
        self._strength, self._width = self._between(-1.5, 0.7), self._between(0.8, 1.3)
        center, k = self._between(0, 3), self._between(0, 1)
        keys = self._turning_trap() | {"initial": self._packet(center, self._width, k)}
        if self._random.random() < 0.3:
            self._amplitude = self._between(0.5, 1.3)
            keys["powers"] = ((self._between(0.5, 4), 1.0),)
        return keys | {"reach": center + k + 3.5, "wavenumber": 1 + k + center / 2}

    def rotating_vortex(self) -> dict[str, Any]:
        """Of either sign, on or off the axis of a trap."""
        self._strength, self._width = self._between(-1, 0.7), self._between(1, 1.4)
        core = f"(x - {self._choice(0, self._between(0, 1))} {self._choice('+', '-')} 1j*y)"
        initial = f"{core} * {self._packet(0, self._width, 0)}"
        return self._turning_trap() | {"initial": initial, "reach": 5, "wavenumber": 2}

    def rotating_gausson(self) -> dict[str, Any]:
        """One or two without a trap, which the frame carries around the origin."""
        center, k, width = self._between(0, 4), self._between(-0.7, 0.5), self._width
        initial = self._packet(center, self._between(0.85, 1.2) * width, k)
        if self._random.random() < 0.3:
            initial += f" + {self._between(0.3, 1)}*{self._packet(-self._between(2, 4), width, 0)}"
            center = max(center, 4)
        reach = max(center, abs(center + 2 * k * self._end)) + 3 * width
        rotation = self._choice(1, -1) * round(10 ** self._between(-1, 0.7), 2)
        return {"initial": initial, "rotation": rotation, "reach": reach, "wavenumber": 1 + abs(k)}

    def rotating_fractional(self) -> dict[str, Any]:
        order, center = self._between(0.6, 0.95), self._between(0, 1.5)
        self._strength, self._width = self._between(-1, 0.3), self._between(1, 1.4)
        keys = {"initial": self._packet(center, self._width, 0), "end": self._between(0.5, 1.2)}
        keys |= self._turning_trap(weakest=0.6)  # a stiffer one drives waves too short to follow
        return keys | {"fractional_order": order, "reach": center + 5, "wavenumber": 2}

    def fractional(self) -> dict[str, Any]:
        """A packet on the whole space, free or trapped, whose tails fall off as a power."""
        keys = self._fractional_dispersion()
        order, center, k = keys["fractional_order"], self._between(0, 2), self._between(0, 1)
        k = round(k / max(order, 1) ** 2, 2)
        keys["initial"] = self._packet(center, self._width, k)
        if self._random.random() < 0.2 and order > 0.7:  # below, no reference resolves a node
            keys["initial"] = f"(x - {center}) * {keys['initial']}"
        elif order < 1 and self._random.random() < 0.25:
            keys["potential"] = f"{self._between(0.01, 0.08)} * {self._r2}"
        speed = 2 * order * (k + 2 / self._width) ** (2 * order - 1)
        # The tails have no end, so some boxes must be far wider than the bulk.
        tails = 10 ** self._between(0, 0.8) if self._dimensions == 1 else 1
        return keys | {"reach": tails * (center + 3 * self._width + speed * keys["end"])}

    def fractional_ring(self) -> dict[str, Any]:
        """A modulated wave, or a bump on a low background, in a box that is its period."""
        keys = self._fractional_dispersion()
        box = math.ceil(self._between(2, 4) * self._width)
        first_mode = f"{math.pi / box!r}"
        wave = " * ".join(f"cos({first_mode}*{axis})" for axis in "xy"[: self._dimensions])
        shape = self._choice(
            f"(1 + {self._between(0.1, 0.7)} * {wave})",
            f"exp({self._between(0.5, 2)} * ({wave} - 1))",
        )
        initial = f"{shape} * exp({self._random.integers(3)}j * {first_mode} * x)"
        return keys | {"initial": initial, "box": box, "reach": box, "unbounded": False}

    def regularized(self) -> dict[str, Any]:
        """Some earlier families, with the local regularization from the far tails to the bulk."""
        family = self._choice(self.breathing, self.colliding, self.odd, self.trapped)
        keys: dict[str, Any] = family()
        epsilon = float(f"{self._amplitude * 10 ** self._between(-4, -0.3):.2g}")
        keys["end"] = min(keys.get("end", self._end), round(3 * self._room, 1))
        return keys | {"epsilon": epsilon, "local_degree": self._choice(2, 2, 3, 4, 8, 20, 100)}

    def _turning_trap(self, weakest: float = 1) -> dict[str, Any]:
        """Slower than the trap, or faster: between an oval's two frequencies the field escapes."""
        along_x = self._between(weakest, 2 * weakest)
        along_y = along_x * self._choice(1, self._between(0.7, 0.95), self._between(1.05, 1.6))
        ratio = self._choice(self._between(0.05, 0.9), self._between(0.5, 1.5), self._between(1, 3))
        return {
            "potential": f"{along_x**2 / 4:.4g} * x**2 + {along_y**2 / 4:.4g} * y**2",
            "rotation": self._choice(1, -1) * round(ratio * along_x, 2),
        }

    def _fractional_dispersion(self) -> dict[str, Any]:
        """Above s = 1 short waves are very fast, so the data are wider and the time shorter."""
        lowest, highest = (0.3, 2) if self._dimensions == 1 else (0.5, 1.3)
        below, above = self._between(lowest, 0.95), self._between(1.05, highest)
        order = self._choice(below, below, below, above, above, self._choice(0.5, highest))
        self._strength = self._choice(-1, -1, 1) * self._between(0.2, 1.2 * self._room**0.5)
        self._width = self._between(1, 1.8) * max(order, 1)
        end = round(self._between(0.6, 2.5 * self._room) / max(order, 1), 2)
        return {"fractional_order": order, "end": end, "wavenumber": 2 / max(order, 1) ** 2}
