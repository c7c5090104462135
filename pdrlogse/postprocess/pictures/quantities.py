"""What a picture shows of a complex field, and on which scale."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure

from pdrlogse.runtime.arrays import Array

FAINT_ON_A_LOG_SCALE = 1e-5  # of the largest |u|; the scale ends there


@dataclass(frozen=True)
class Quantity:
    label: str
    of: Callable[[Array], Array]
    degree: int  # it grows as this power of |u|
    is_signed: bool = False

    def faint_share(self, log: bool) -> float:
        """Of the largest |u|. Below it, a field does not show."""
        return FAINT_ON_A_LOG_SCALE if log else 0.05 if self.degree == 2 else 0.01


QUANTITIES = {
    "density": Quantity("$|u|^2$", lambda u: np.abs(u) ** 2, degree=2),
    "modulus": Quantity("$|u|$", np.abs, degree=1),
    "real": Quantity(r"$\mathrm{Re}\,u$", np.real, degree=1, is_signed=True),
    "imag": Quantity(r"$\mathrm{Im}\,u$", np.imag, degree=1, is_signed=True),
    "phase": Quantity(r"$\arg u$", np.angle, degree=0, is_signed=True),
}
DENSITY, PHASE = QUANTITIES["density"], QUANTITIES["phase"]
COLUMN_DENSITY = replace(DENSITY, label=r"$\int |u|^2 \, dz$")


def height_over_width(extent: Sequence[float]) -> float:
    """Of an image. It is to scale, unless it would be a sliver."""
    left, right, bottom, top = extent
    return min(max((top - bottom) / (right - left), 0.25), 4.0)


class Scale:
    """One range of colours or heights for all the `images` of a picture."""

    def __init__(self, quantity: Quantity, images: Iterable[Array], log: bool) -> None:
        self._quantity, self._is_log = quantity, log and quantity is not PHASE
        self.label = quantity.label
        low, top = -math.pi, math.pi
        if quantity is not PHASE:
            lows, tops = zip(*((one.min(), abs(one).max()) for one in images), strict=True)
            low, top = float(min(lows)), float(max(tops)) or 1.0
        self._top, self._floor = top, top * FAINT_ON_A_LOG_SCALE**quantity.degree
        self._bottom = -top if quantity.is_signed else self._floor * self._is_log
        if not (self._is_log or quantity.is_signed) and 0.5 < low / top < 1 - 1e-9:
            self._bottom = low  # ripples on a background

    def colours(self) -> dict[str, Any]:
        """Arguments for Matplotlib's images."""
        norm = Normalize(self._bottom, self._top)
        if self._quantity is PHASE:
            return {"cmap": matplotlib.colormaps["twilight"], "norm": norm}
        if self._quantity.is_signed:
            if self._is_log:
                norm = SymLogNorm(10 * self._floor, vmin=self._bottom, vmax=self._top)
            return {"cmap": matplotlib.colormaps["RdBu_r"], "norm": norm}
        dark_at_zero = matplotlib.colormaps["inferno"].with_extremes(bad="black")
        return {
            "cmap": dark_at_zero,
            "norm": LogNorm(self._bottom, self._top) if self._is_log else norm,
        }

    def show(self, axes: Axes, image: Array, extent: Any) -> Any:
        # Blending neighbours across the jump from π to −π would invent phases.
        blending = "nearest" if self._quantity is PHASE else "bilinear"
        style = {"interpolation": blending, "interpolation_stage": "data", **self.colours()}
        left, right, bottom, top = extent
        aspect = height_over_width(extent) * (right - left) / (top - bottom)
        return axes.imshow(image.T, origin="lower", extent=extent, aspect=aspect, **style)

    def add_colour_bar(self, figure: Figure, beside: Iterable[Axes]) -> None:
        colours = ScalarMappable(**self.colours())
        bar = figure.colorbar(colours, ax=list(beside), label=self.label, aspect=28)
        self._mark(bar.ax)

    def set_heights(self, axes: Axes) -> None:
        if self._is_log and self._quantity.is_signed:
            axes.set_yscale("symlog", linthresh=10 * self._floor)
        elif self._is_log:
            axes.set_yscale("log")
        room = 2 * self._top if self._is_log else 0.05 * (self._top - self._bottom)
        axes.set_ylim(self._bottom - room * self._quantity.is_signed, self._top + room)
        self._mark(axes)

    def _mark(self, axes: Axes) -> None:
        if self._is_log and self._quantity.is_signed:  # Matplotlib's ticks collide around 0
            highest = 10.0 ** math.floor(math.log10(self._top))
            axes.set_yticks(highest * np.array([-1, -0.01, 0, 0.01, 1]))
        if self._quantity is PHASE:
            axes.set_yticks([-math.pi, 0, math.pi], [r"$-\pi$", "0", r"$\pi$"])
