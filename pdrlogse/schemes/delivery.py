"""How a scheme's result v and its correction basis get from the modes to the points.

They stay there while the invariant projection tries its combinations. On the way they are measured
by two formulas, one for the modes and one for the points, which take them by their names.
"""

import collections
from typing import Any, Generic, TypeVar

from pdrlogse.formulas.values import Complex, Real
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.halos import StripDecomposition
from pdrlogse.spectral.records import Record
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import FieldOrSpectrum, Launch, Space
from pdrlogse.spectral.trace import Formula

OnPoints = TypeVar("OnPoints")
OnModes = TypeVar("OnModes")


def delivery_for(
    space: Space, on_points: Formula[OnPoints], on_modes: Formula[OnModes]
) -> "Delivery[OnPoints, OnModes]":
    if isinstance(space.decomposition, StripDecomposition):
        return JoiningDelivery(space, space.decomposition, on_points, on_modes)
    return Delivery(space, on_points, on_modes)


class Delivery(Generic[OnPoints, OnModes]):
    """Where the box is whole, the fields stay in the transform buffers, and v̂ becomes the new û."""

    carries_spectrum = True
    mismatch = 0.0  # ∫|difference|² between neighbouring strips, of the last v

    def __init__(
        self, space: Space, on_points: Formula[OnPoints], on_modes: Formula[OnModes]
    ) -> None:
        self._space, self._on_points, self._on_modes = space, on_points, on_modes
        self._spectra = collections.defaultdict[str, ComplexArray](space.new_spectrum)

    def room_for(self, name: str) -> ComplexArray:
        """An array for the spectrum of one of the fields. Until `send`, a scheme may work in it."""
        return self._spectra[name]

    def send(self, mode: Mode, spectrum: Output, **fields: Complex) -> object:
        """The end of a scheme's last formula."""
        spectrum.set(fields["v"])
        mode.send(**fields)
        return self._on_modes(mode, **fields)

    def receive(self, sender: Launch[Any], time: float) -> tuple[Launch[OnPoints], Launch[OnModes]]:
        return self._space.over_points(self._keep, sender, time=time), sender

    def over_points(
        self, formula: Formula[Record], received: Launch[Any], /, **arguments: Any
    ) -> Launch[Record]:
        """Launch a formula that gets the fields too."""
        return self._space.over_points(formula, received, **arguments)

    def _keep(self, point: Point, time: Real, **fields: Complex) -> OnPoints:
        point.keep(**fields)
        return self._on_points(point, time=time, **fields)


class JoiningDelivery(Delivery[OnPoints, OnModes]):
    """On strips, each field is joined by an exchange of halos, and only then measured.

    That takes one more transform of each. A strip's spectra are of no use after the exchange, so
    the fields take over their memory.
    """

    carries_spectrum = False

    def __init__(
        self,
        space: Space,
        decomposition: StripDecomposition,
        on_points: Formula[OnPoints],
        on_modes: Formula[OnModes],
    ) -> None:
        super().__init__(space, on_points, on_modes)
        self._decomposition = decomposition
        self._arrays = collections.defaultdict[str, FieldOrSpectrum](space.new_field_or_spectrum)
        self._joined: dict[str, ComplexArray] = {}

    def room_for(self, name: str) -> ComplexArray:
        return self._arrays[name].spectrum

    def send(self, mode: Mode, spectrum: Output, **fields: Complex) -> None:
        mode.send(**fields)

    def receive(self, sender: Launch[Any], time: float) -> tuple[Launch[OnPoints], Launch[OnModes]]:
        space = self._space
        self._joined = {one.name: self._arrays[one.name].field for one in sender.sent.groups}
        space.over_points(_store, sender, arrays=list(self._joined.values()))
        self.mismatch = self._decomposition.join(list(self._joined.values()))
        on_points = space.over_points(self._send_parts, time=time, **self._joined)
        return on_points, space.over_modes(self._on_modes, on_points)

    def over_points(
        self, formula: Formula[Record], received: Launch[Any], /, **arguments: Any
    ) -> Launch[Record]:
        return self._space.over_points(formula, **arguments, **self._joined)

    def _send_parts(self, point: Point, time: Real, **fields: Complex) -> OnPoints:
        point.send(**{name: point.partitioned(field) for name, field in fields.items()})
        return self._on_points(point, time=time, **fields)


def _store(_point: Point, arrays: list[Output], **fields: Complex) -> None:
    for array, field in zip(arrays, fields.values(), strict=True):
        array.set(field)
