"""How a scheme's result v and its correction basis get from the modes to the points.

They stay there while the invariant projection tries its combinations. On the way they are measured
by two formulas, one for the modes and one for the points, which take them by their names.
"""

from typing import Any, Generic, TypeVar

from pdrlogse.formulas.values import Complex, Real
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch, Space
from pdrlogse.spectral.trace import Formula

OnPoints = TypeVar("OnPoints")
OnModes = TypeVar("OnModes")


class Delivery(Generic[OnPoints, OnModes]):
    """Launches on the points get the fields from the first of the launches that `receive` returns.

    Where the box is whole, v̂ becomes the new û. On strips, the fields are first joined by an
    exchange of halos, and their modes are measured after that.
    """

    def __init__(
        self, space: Space, on_points: Formula[OnPoints], on_modes: Formula[OnModes]
    ) -> None:
        self._space, self._on_points, self._on_modes = space, on_points, on_modes
        self.carries_spectrum = not space.decomposition.strips

    def send(self, mode: Mode, spectrum: Output, **fields: Complex) -> object:
        """The end of a scheme's last formula."""
        if not self.carries_spectrum:
            mode.send_joined(**fields)
            return None
        spectrum.set(fields["v"])
        mode.send(**fields)
        return self._on_modes(mode, **fields)

    def receive(self, sender: Launch[Any], time: float) -> tuple[Launch[OnPoints], Launch[OnModes]]:
        space = self._space
        on_modes = sender if self.carries_spectrum else space.over_modes(self._on_modes, sender)
        return space.over_points(self._keep, sender, time=time), on_modes

    def _keep(self, point: Point, time: Real, **fields: Complex) -> OnPoints:
        point.keep(**fields)
        return self._on_points(point, time=time, **fields)
