"""A point or a mode, as a formula sees it: what it can read there, and what it can leave."""

import enum
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.spectral.basis import Walls
from pdrlogse.spectral.decomposition import Lines
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.values import Complex, Parameter, Real, real, total

Sendable = Complex | Sequence[Complex]  # one field, or one for each stage


class Extent(enum.Enum):
    """What an array has a value for."""

    SITE = enum.auto()
    LINE = enum.auto()  # the same all along a line
    PLACE_IN_LINE = enum.auto()  # the same on every line


@dataclass(eq=False)
class KernelArray:
    """An array that a kernel reads or writes."""

    array: Array
    extent: Extent = Extent.SITE

    @property
    def is_complex(self) -> bool:
        return self.array.dtype.kind == "c"


@dataclass(eq=False)
class InFlight:
    """One of the fields that pass from a visit to the next."""

    index: int
    is_complex = True


class Element(Real):
    """The real or the imaginary part of what a place holds at this site."""

    def __init__(self, place: KernelArray | InFlight, imaginary: bool = False) -> None:
        super().__init__("")
        self.place, self.imaginary = place, imaginary
        self.varies_along_line = isinstance(place, InFlight) or place.extent is not Extent.LINE


def value_in(place: KernelArray | InFlight) -> Real | Complex:
    if place.is_complex:
        return Complex(Element(place), Element(place, imaginary=True))
    return Element(place)


class Output:
    """An array argument that the formula changes. The annotation is what marks it so."""

    def __init__(self, site: "Site", stored: KernelArray) -> None:
        self._site, self._stored = site, stored

    @property
    def old(self) -> Complex:
        """What a complex array held before the visit."""
        return cast(Complex, value_in(self._stored))

    def set(self, value: Real | Complex) -> None:
        self._site.writes[self._stored] = value


class Site:
    """Collects what one formula does. All that it reads is as it was before the visit."""

    def __init__(self, grid: Grid, lines: Lines) -> None:
        self.grid, self.lines = grid, lines
        self.writes: dict[KernelArray, Real | Complex] = {}
        self.tables: dict[KernelArray, Real | Complex] = {}  # written before the first line
        self.leaving: dict[str, Sendable] = {}
        self.stays = False  # whether what leaves is kept here instead of being transformed
        self.derived_axis: int | None = None  # if what leaves are derivatives between its walls
        self.integrands: dict[str, Real] = {}
        self.maxima: dict[str, Real] = {}
        self._stored: dict[int, KernelArray] = {}

    def send(self, **fields: Sendable) -> None:
        """Transform fields, for the next visit's formula to get as arguments of these names."""
        self.leaving |= fields

    def integrate(self, /, **integrands: Real) -> None:
        """Integrate over the box, for `Space.integrals`. For modes that is Parseval's sum."""
        self.integrands |= integrands

    def maximise(self, **values: Real) -> None:
        """Find the largest on this rank of values that are not negative, for `Visit.largest`."""
        self.maxima |= values

    def read(self, array: ComplexArray) -> Complex:
        """From an array that is the same one at every visit, and so need not be an argument."""
        return cast(Complex, value_in(self._fixed(array)))

    def read_real(self, array: RealArray) -> Real:
        return Element(self._fixed(array))

    def write(self, array: Array, value: Real | Complex) -> None:
        """Into an array that is the same one at every visit."""
        self.writes[self._fixed(array)] = value

    def along_axis(self, axis: int, values: RealArray) -> Real:
        """From a table with a value for each index of a whole axis."""
        if axis == self.lines.axis:
            return Element(KernelArray(self.lines.shared_table(values), Extent.PLACE_IN_LINE))
        return Element(KernelArray(self.lines.for_each_line(axis, values), Extent.LINE))

    def _fixed(self, array: Array) -> KernelArray:
        self.lines.check(array)
        return self._stored.setdefault(id(array), KernelArray(array))


class Point(Site):
    """A point of the grid."""

    def coordinate(self, axis: int) -> Real:
        return self._coordinates[axis]

    def keep(self, **fields: Sendable) -> None:
        """Like `send` with no transform: later visits to points get them, until any is sent."""
        self.leaving |= fields
        self.stays = True

    @functools.cached_property
    def _coordinates(self) -> list[Real]:
        axes = range(len(self.grid.points))
        return [self.along_axis(axis, self.grid.coordinates(axis)) for axis in axes]


class Mode(Site):
    """A mode of the grid's bases. Spectra are normalised: u = Σ û e^{ik·x} in a periodic box."""

    def wavenumber(self, axis: int) -> Real:
        return self._wavenumbers[axis]

    def send_derivatives(self, axis: int, **spectra: Complex) -> None:
        """Like `send`, but the points get the derivatives along an axis. Nothing else may leave."""
        basis, factor = self.grid.bases[axis], Complex(0, self.wavenumber(axis))
        if isinstance(basis, Walls):
            self.derived_axis, factor = axis, Complex(-basis.parity * self.wavenumber(axis))
        self.send(**{name: factor * spectrum for name, spectrum in spectra.items()})

    @functools.cached_property
    def k2(self) -> Real:
        """|k|²."""
        return self._k2_across + self._k2_along

    @functools.cached_property
    def grid_size(self) -> Real:
        """How many modes the grid has."""
        return Parameter(self.grid.size)

    def separable(self, factor: Callable[[Real], Complex]) -> Complex:
        """factor(|k|²), for a costly function with factor(a + b) = factor(a) factor(b)."""
        if len(self.grid.points) == 1:
            return factor(self.k2)
        table = KernelArray(np.zeros(self.lines.length, np.complex128), Extent.PLACE_IN_LINE)
        self.tables[table] = factor(self._k2_along)
        return factor(self._k2_across) * cast(Complex, value_in(table))

    @functools.cached_property
    def _wavenumbers(self) -> list[Real]:
        axes = range(len(self.grid.points))
        return [self.along_axis(axis, self.grid.bases[axis].wavenumbers()) for axis in axes]

    @functools.cached_property
    def _k2_along(self) -> Real:
        k = self._wavenumbers[self.lines.axis]
        return k * k

    @functools.cached_property
    def _k2_across(self) -> Real:
        others = (k for axis, k in enumerate(self._wavenumbers) if axis != self.lines.axis)
        return total([real(0), *(k * k for k in others)])
