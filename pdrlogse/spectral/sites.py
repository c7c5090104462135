"""A point or a mode, as a formula sees it: what it can read there, and what it can leave."""

import enum
import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.formulas.values import Complex, Parameter, Real, Truth, real, tabulated, total, where
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.spectral.basis import Walls
from pdrlogse.spectral.decomposition import Pencil
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.records import Placeholder
from pdrlogse.spectral.strips import Strip

LONGEST_TABULATED = 2**12  # modes; beyond them the tables of a step would leave the cache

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
class TransformBuffer:
    """It holds one of the fields that pass from a launch to the next."""

    index: int
    is_complex = True


Place = KernelArray | TransformBuffer


class Element(Real):
    """The real or the imaginary part of what a place holds at this site."""

    def __init__(self, place: Place, imaginary: bool = False) -> None:
        super().__init__()
        self.place, self.imaginary = place, imaginary

    @property
    def meaning(self) -> Hashable:
        return self.place, self.imaginary


def value_in(place: Place) -> Real | Complex:
    if place.is_complex:
        return Complex(Element(place), Element(place, imaginary=True))
    return Element(place)


class Output:
    """An array argument that the formula changes. The annotation is what marks it so."""

    def __init__(self, site: "Site", stored: KernelArray) -> None:
        self._site, self._stored = site, stored

    @property
    def old(self) -> Complex:
        """What a complex array held before the launch."""
        return cast(Complex, value_in(self._stored))

    def set(self, value: Real | Complex) -> None:
        self._site.writes[self._stored] = value


class Reduction(NamedTuple):
    """A value that is summed or maximised over the sites."""

    value: Real
    placeholder: Placeholder


class Site:
    """Collects what one formula does. All that it reads is as it was before the launch."""

    def __init__(self, grid: Grid, pencil: Pencil) -> None:
        self.grid, self.pencil = grid, pencil
        self.transformed_points = 1  # along the axes on which the site is a mode
        self.weight = grid.cell_volume  # in an integral
        self.writes: dict[KernelArray, Real | Complex] = {}
        self.leaving: dict[str, Sendable] = {}
        self.is_kept = False  # whether what leaves is kept here instead of being transformed
        self.is_joined = False  # whether it is joined across the cuts between strips
        self.derived_axis: int | None = None  # if what leaves are derivatives between its walls
        self.integrals: list[Reduction] = []
        self.maxima: list[Reduction] = []
        self._stored: dict[int, KernelArray] = {}

    def send(self, **fields: Sendable) -> None:
        """Transform fields, for the next launch's formula to get as arguments of these names."""
        self.leaving |= fields

    def keep(self, **fields: Sendable) -> None:
        """Like `send`, but on the points. Later launches there get them, until any is sent."""
        self.leaving |= fields
        self.is_kept = True

    def integral(self, integrand: Real) -> float:
        """Over the box, for the record that the formula returns. For modes it is Parseval's sum."""
        self.integrals.append(Reduction(integrand, placeholder := Placeholder()))
        return placeholder

    def maximum(self, value: Real) -> float:
        """Likewise the largest of values that are not negative, but on this rank alone."""
        self.maxima.append(Reduction(value, placeholder := Placeholder()))
        return placeholder

    def read(self, array: ComplexArray) -> Complex:
        """From an array that is the same one at every launch, and so need not be an argument."""
        return cast(Complex, value_in(self._fixed(array)))

    def read_real(self, array: RealArray) -> Real:
        return Element(self._fixed(array))

    def write(self, array: Array, value: Real | Complex) -> None:
        """Into an array that is the same one at every launch."""
        self.writes[self._fixed(array)] = value

    def along_axis(self, axis: int, values: RealArray) -> Real:
        """From a table with a value for each index of a whole axis."""
        return self._from_table(axis, values)

    def _from_table(self, axis: int, values: RealArray) -> Real:
        if axis == self.pencil.axis:
            return Element(KernelArray(self.pencil.shared_table(values), Extent.PLACE_IN_LINE))
        return Element(KernelArray(self.pencil.for_each_line(axis, values), Extent.LINE))

    def _fixed(self, array: Array) -> KernelArray:
        return self._stored.setdefault(id(array), KernelArray(self.pencil.with_halos(array)))


class Point(Site):
    """A point of the grid. On a strip it may lie in a halo, and then adds nothing to an integral.

    `windowed`, `partitioned` and `owned` prepare a field for a strip's FFT, as `strips.py`
    explains. Where the box is whole, they leave it as it is.
    """

    def __init__(self, grid: Grid, pencil: Pencil, strip: Strip | None = None) -> None:
        super().__init__(grid, pencil)
        self._strip = strip

    def integral(self, integrand: Real) -> float:
        return super().integral(self._if_own(integrand))

    def maximum(self, value: Real) -> float:
        return super().maximum(self._if_own(value))

    def along_axis(self, axis: int, values: RealArray) -> Real:
        return self.by_index(axis, values.take)

    def by_index(self, axis: int, function: Callable[[Array], RealArray]) -> Real:
        """Like `along_axis`, from a function of the indices. A strip evaluates only its own."""
        if self._strip and axis == 0:
            return self._from_table(axis, function(self._strip.grid_indices()))
        return self._from_table(axis, function(np.arange(self.grid.points[axis])))

    def windowed(self, field: Complex) -> Complex:
        """w u. What the modes send back of it is right on the strip's own cells."""
        return self._window * field if self._strip else field

    def partitioned(self, field: Complex) -> Complex:
        """χ u. The integrals over its modes add up to those of the whole box."""
        return self._partition * field if self._strip else field

    def owned(self, field: Complex) -> Complex:
        """0 on the halos, for Parseval's sum of its product with a windowed field."""
        return Complex(self._if_own(field.real), self._if_own(field.imag))

    @property
    def partition_gradients(self) -> Real | None:
        """Σ|∇χ|², unless the box is whole."""
        return self._from_table(0, self._strip.partition_gradients()) if self._strip else None

    def coordinate(self, axis: int) -> Real:
        return self._coordinates[axis]

    @property
    def coordinates(self) -> dict[str, Real]:
        """By the names that they have in a user's expression."""
        return dict(zip(AXES, self._coordinates, strict=False))

    @functools.cached_property
    def _coordinates(self) -> list[Real]:
        axes = range(len(self.grid.points))
        return [self.by_index(axis, self.grid.bases[axis].coordinates_at) for axis in axes]

    def _if_own(self, value: Real) -> Real:
        return where(self._is_own, value, real(0)) if self._strip else value

    @functools.cached_property
    def _is_own(self) -> Truth:
        return self._from_table(0, cast(Strip, self._strip).is_own()) > 0

    @functools.cached_property
    def _window(self) -> Real:
        return self._from_table(0, cast(Strip, self._strip).window())

    @functools.cached_property
    def _partition(self) -> Real:
        return self._from_table(0, cast(Strip, self._strip).partition())


class AxisMode(Site):
    """A mode along one axis, at a point of the others. It may keep fields, but not send them."""

    def __init__(self, grid: Grid, pencil: Pencil) -> None:
        super().__init__(grid, pencil)
        self.axis, self.transformed_points = pencil.axis, pencil.length
        self.weight = grid.cell_volume * pencil.length

    @functools.cached_property
    def wavenumber(self) -> Real:
        return self.along_axis(self.axis, self.grid.bases[self.axis].wavenumbers())

    def coordinate(self, axis: int) -> Real:
        assert axis != self.axis
        return self.along_axis(axis, self.grid.bases[axis].coordinates())


class Mode(Site):
    """A mode of the grid's bases. Spectra are normalised: u = Σ û e^{ik·x} in a periodic box."""

    def __init__(self, grid: Grid, pencil: Pencil, is_of_strip: bool = False) -> None:
        super().__init__(grid, pencil)
        self.is_of_strip = is_of_strip
        self.transformed_points, self.weight = grid.size, grid.volume

    def wavenumber(self, axis: int) -> Real:
        return self._wavenumbers[axis]

    def send_joined(self, **spectra: Complex) -> None:
        """Like `send` on a strip, but the halos get the neighbours' values.

        The next launch must be one on the modes that sends nothing. It gets the spectra of χ times
        the joined fields. Launches on the points then get the joined fields from this sender.
        """
        self.is_joined = True
        self.send(**spectra)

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

    def separable(self, factor: Callable[[Real], Complex], times: Complex | float = 1) -> Complex:
        """times · factor(|k|²), for a costly function with factor(a + b) = factor(a) factor(b).

        `times` must be the same for all modes.
        """
        if len(self.grid.points) == 1:
            return factor(self.k2) * times
        return (factor(self._k2_across) * times) * tabulated(factor(self._k2_along))

    def remembered(self, value: Complex) -> Complex:
        """For a costly function of the wavenumbers and of numbers that seldom change."""
        is_short_line = len(self.grid.points) == 1 and self.grid.size <= LONGEST_TABULATED
        return tabulated(value) if is_short_line else value

    @functools.cached_property
    def _wavenumbers(self) -> list[Real]:
        axes = range(len(self.grid.points))
        return [self.along_axis(axis, self.grid.bases[axis].wavenumbers()) for axis in axes]

    @functools.cached_property
    def _k2_along(self) -> Real:
        k = self._wavenumbers[self.pencil.axis]
        return k * k

    @functools.cached_property
    def _k2_across(self) -> Real:
        others = (k for axis, k in enumerate(self._wavenumbers) if axis != self.pencil.axis)
        return total([real(0), *(k * k for k in others)])
