"""Watching the edges where `edge_mass` cannot tell: at absorbing layers, and on a background."""

import json
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.diagnostics.layers import find_layers, has_typed_loss
from pdrlogse.diagnostics.reflection import Reflection
from pdrlogse.diagnostics.warnings import RunWarning, warning
from pdrlogse.equation.measurement import EDGE_SHARE
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.sums import exact_sums

STRIDE = 8  # steps from one look to the next, unless the field's phase turns by a radian sooner
PLANES = 8  # across the edge of a background
BACKGROUND = EDGE_SHARE / 4  # of the mass near the edges, from which the field counts as one
LARGEST_REFLECTION = 2e-3  # relative, in L²
LARGEST_DISTURBANCE = 1e-3  # of the background's amplitude


class _Edge(NamedTuple):
    """The background near the edges of one axis."""

    ripple: float  # the relative standard deviation of |u| along the axis
    mass: float
    share: float  # of the whole mass, which a uniform loss leaves alone

    def distance(self, other: "_Edge") -> float:
        level = min(abs(self.mass / other.mass - 1), abs(self.share / other.share - 1)) / 2
        return max(abs(self.ripple - other.ripple), level)


class _Alarm(NamedTuple):
    time: float  # when the limit was first passed
    worst: float
    worst_time: float
    axis: int
    mass: float = 0.0
    entered: tuple[RealArray, ...] = ()  # for each reflection


class BoundaryWatch:
    """The field fades on the `localised` axes. `saved` is from `to_json`. Collective."""

    def __init__(self, problem: Problem, state: StepState, localised: str, saved: str = "") -> None:
        self._problem, keys = problem, json.loads(saved or "{}")
        self._reflections = [Reflection(problem, layers) for layers in find_layers(problem)]
        self.layers = [one.layers for one in self._reflections]
        self.absorbing = "".join(AXES[one.axis] for one in self.layers)
        for name, reflection in zip(self.absorbing, self._reflections, strict=True):
            reflection.entered[...] = keys.get("entered", {}).get(name, 0)
        self._backgrounds = {
            axis: self._edge(state, axis)
            for axis, unbounded in enumerate(problem.case.grid.unbounded_by_axis)
            if unbounded and AXES[axis] not in localised + self.absorbing
        }
        # On other points the edge is another strip, so it is measured anew.
        if keys.get("points") == list(problem.grid.points):
            for axis in self._backgrounds:
                if first := keys["backgrounds"].get(AXES[axis]):
                    self._backgrounds[axis] = _Edge(**first)
        self.has_any = bool(self._reflections or self._backgrounds)
        self._time: float = keys.get("time", state.clock.time)
        self._reflected: _Alarm | None = None
        self._disturbed: _Alarm | None = None

    def to_json(self) -> str:
        entered = {AXES[one.layers.axis]: one.entered.tolist() for one in self._reflections}
        backgrounds = {AXES[axis]: one._asdict() for axis, one in self._backgrounds.items()}
        where = {"time": self._time, "points": self._problem.grid.points}
        keys = where | {"entered": entered, "backgrounds": backgrounds}
        return json.dumps(keys) if self.has_any else ""

    def assumptions(self) -> list[str]:
        """For the log, what a complex potential was taken for."""
        if typed := " and ".join(AXES[one.axis] for one in self.layers if one.is_typed):
            return [f"The loss in equation.potential is treated as absorbing layers in {typed}."]
        if has_typed_loss(self._problem):
            return ["Im V is treated as part of the physical problem, not as an absorbing layer."]
        return []

    def of_the_start(self, state: StepState) -> Iterator[RunWarning]:
        """Collective."""
        time, mass = state.clock.time, state.measured.invariants.mass
        if self._backgrounds and self._problem.equation.dispersion.is_fractional:
            message = (
                "Fractional dispersion is nonlocal, and with a background that extends to infinity "
                "the run cannot estimate the error due to the finite box. Measure it with "
                "`verify`. If the domain is meant to be periodic, set grid.unbounded to false "
                "instead."
            )
            yield warning("boundary", time, message, "fractional_background", 0.0, time)
        for name, reflection in zip(self.absorbing, self._reflections, strict=True):
            if state.measured.points.axes[AXES.index(name)].edge_mass > BACKGROUND * mass:
                message = (
                    f"The field does not decay towards the edges in {name}, so the absorbing "
                    "layers will absorb its background. Remove the layers, set grid.unbounded to "
                    "true, and widen grid.bounds until no wave reaches the edge."
                )
                yield warning("boundary", time, message, "swallowed", 1.0, time)
            error = math.sqrt(reflection.lost_on_the_way_in(state.u) / mass)
            if error > LARGEST_REFLECTION:
                message = (
                    f"The initial field lies in an absorbing layer in {name} and moves inwards, so "
                    f"the layer damps it and causes an error of about {error:.0e}. Widen "
                    "grid.bounds, and raise grid.points in proportion."
                )
                yield warning("boundary", time, message, "in_layers", error, time)

    def note(self, state: StepState) -> None:
        """Collective."""
        time, mass = state.clock.time, state.measured.invariants.mass
        duration = time - self._time
        is_due = state.clock.step % STRIDE == 0 or duration * state.measured.modes.frequency > 1
        if not (is_due and duration):
            return
        self._time = time
        for reflection in self._reflections:
            reflection.note(state.u, duration)
        parts = {one.layers.axis: one.error_squared() for one in self._reflections}
        if (error := math.sqrt(sum(parts.values()) / mass)) > LARGEST_REFLECTION:
            entered = tuple(one.entered.copy() for one in self._reflections)
            found = _Alarm(time, error, time, max(parts, key=parts.__getitem__), mass, entered)
            self._reflected = _worse(self._reflected, found)
        for axis, first in self._backgrounds.items():
            if (change := self._edge(state, axis).distance(first)) > LARGEST_DISTURBANCE:
                self._disturbed = _worse(self._disturbed, _Alarm(time, change, time, axis))

    def warnings(self) -> Iterator[RunWarning]:
        """Does not communicate."""
        if alarm := self._reflected:
            size = (
                f"of up to {alarm.worst:.0e}"
                if alarm.worst < 0.3
                else "as large as the field itself"
            )
            message = (
                f"The absorbing layers in {AXES[alarm.axis]} reflect waves or let them through, "
                f"which may cause an error {size} between the layers. {self._advice(alarm)}"
            )
            yield _warning(alarm, message, "through_layers")
        if alarm := self._disturbed:
            message = (
                f"Waves have reached the edge of the box in {AXES[alarm.axis]}: the background "
                f"there has changed by up to {alarm.worst:.1e} of its amplitude, and the waves "
                "return into the box. Widen grid.bounds, and raise grid.points in proportion. If "
                "the domain is meant to be periodic, set grid.unbounded to false instead."
            )
            yield _warning(alarm, message, "background")

    def _advice(self, alarm: _Alarm) -> str:
        grid, mass = self._problem.grid, alarm.mass / len(self._reflections)
        waves = list(zip(self._reflections, alarm.entered, strict=True))
        if any(one.takes_what_would_return(entered) for one, entered in waves):
            return (
                "The layers absorb waves that the potential would have reflected, so a different "
                "absorber will not help. Widen grid.bounds until the waves stay clear of the "
                "layers."
            )
        found = [one.better(entered, mass) for one, entered in waves]
        if not (absorbers := list(filter(None, found))) or None in found:
            return (
                "No absorber can absorb these waves well enough. Widen grid.bounds until they stay "
                "clear of the layers."
            )
        absorber, widths = max(absorbers), [0.0] * len(grid.points)
        bounds, points = list(grid.bounds), list(grid.points)
        for reflection in self._reflections:
            axis = reflection.layers.axis
            widths[axis] = absorber.width
            bounds[axis], points[axis] = reflection.box_for(absorber)
        listed = ", ".join(f"{one:g}" for one in widths)
        width = f"{widths[0]:g}" if len(set(widths)) == 1 else f"[{listed}]"
        pairs = ", ".join(f"[{low:.6g}, {high:.6g}]" for low, high in bounds)
        typed = any(one.is_typed for one in self.layers)
        return (
            f"{'Remove the layers from equation.potential. ' * typed}"
            f"Set equation.absorber.width = {width}, equation.absorber.strength = "
            f"{absorber.strength:g}, grid.bounds = [{pairs}] and grid.points = {points}."
        )

    def _edge(self, state: StepState, axis: int) -> _Edge:
        problem, measured = self._problem, state.measured.points
        points = problem.grid.points[axis]
        offsets = np.floor(points * EDGE_SHARE * np.linspace(-0.5, 0.5, PLANES)).astype(int)
        modulus = abs(problem.decomposition.planes(state.u, axis, offsets % points))
        squares = np.array([modulus - sum(modulus) / PLANES, modulus]).reshape(2, -1) ** 2
        variance, size = exact_sums(problem.comm, squares)
        mass = measured.axes[axis].edge_mass
        return _Edge(math.sqrt(variance / (size or 1)), mass, mass / measured.mass)


def _worse(old: _Alarm | None, new: _Alarm) -> _Alarm:
    return max(old, new, key=lambda one: one.worst)._replace(time=old.time) if old else new


def _warning(alarm: _Alarm, message: str, quantity: str) -> RunWarning:
    return warning("boundary", alarm.time, message, quantity, alarm.worst, alarm.worst_time)
