"""Random problems of several families, each on the whole space unless it has a box of its own."""

from typing import Any, NamedTuple

import numpy as np


class Problem(NamedTuple):
    """The formulas mean the same to pdrlogse and to Python."""

    family: str
    dimensions: int
    strength: float
    initial: str
    end: float
    reach: float  # how far from the origin the bulk of the field gets
    wavenumber: float  # how far from zero the bulk of its spectrum gets
    potential: str | None = None
    marks: tuple[float, ...] = ()  # times at which the potential jumps, or between which it is fast
    powers: tuple[tuple[float, float], ...] = ()  # the coefficient and the exponent of each
    box: int = 0  # its half width, if it is part of the problem
    boundaries: str = "periodic"
    unbounded: bool | None = None
    radiates: bool = False  # for a long time, so that runs need absorbing layers
    rotation: float | None = None
    fractional_order: float | None = None
    epsilon: float = 1e-12
    local_degree: int | None = None  # None for the default regularization

    def case(self, half_width: int, points: int, step: float) -> dict[str, Any]:
        powers = [{"coefficient": c, "exponent": p} for c, p in self.powers]
        return {
            "equation": {
                "lambda": self.strength,
                "epsilon": self.epsilon,
                "regularization": "local" if self.local_degree else "shift",
                "regularization_degree": self.local_degree,
                "rotation": self.rotation,
                "fractional_order": self.fractional_order,
                "potential": self.potential,
                "powers": powers or None,
            },
            "grid": {
                "points": [points] * self.dimensions,
                "bounds": [[-half_width, half_width]] * self.dimensions,
                "boundaries": self.boundaries,
                "unbounded": self.unbounded,
            },
            "time": {"step": step, "end": self.end},
            "initial": {"expression": self.initial},
        }


def _keys(**fields: Any) -> dict[str, Any]:
    """Those of a `Problem`."""
    return fields


class Draw:
    """One problem. The method of each family changes what it needs of a resting Gausson."""

    def __init__(self, random: np.random.Generator, family: str, dimensions: int) -> None:
        self._random, self._dimensions = random, dimensions
        self._room = 1 if dimensions == 1 else 0.4  # 2-D references are dear, so less happens there
        self._r2 = "(x**2 + y**2)" if dimensions == 2 else "x**2"
        self._strength, self._end = -self._between(0.5, 2), self._between(1, 5 * self._room)
        self._width = abs(self._strength) ** -0.5
        self._amplitude = 10 ** self._between(-2, 0.5)
        changes = getattr(self, family)()
        keys = {
            "initial": self._packet(0, self._width, 0),
            "end": self._end,
            "wavenumber": 1,
        } | changes
        keys["initial"] = f"{self._amplitude:.3g} * ({keys['initial']})"
        keys["wavenumber"] += 3 / self._width
        self.problem = Problem(family, dimensions, self._strength, **keys)

    def moving(self) -> dict[str, Any]:
        k, end = self._between(0.2, 5 * self._room), self._between(1, 3)
        initial = self._packet(round(-k * end, 2), self._width, k)
        return _keys(initial=initial, end=end, reach=k * end + 3 * self._width, wavenumber=k)

    def colliding(self) -> dict[str, Any]:
        k, gap, width = (
            self._between(0, 3 * self._room),
            self._between(2, 6 * self._room),
            self._width,
        )
        end = round(min(self._between(1.5, 2.5) * gap / (2 * k + 1), 5 * self._room), 2)
        second = f"{self._between(0.5, 1)}*{self._packet(gap, width, -k)}"
        reach = max(gap, 2 * k * end - gap) + 4 * width
        initial = f"{self._packet(-gap, width, k)} + {second}"
        return _keys(initial=initial, end=end, reach=reach, wavenumber=k + 1)

    def breathing(self) -> dict[str, Any]:
        squeeze = self._between(0.6, 1.6)
        initial = self._packet(0, squeeze * self._width, self._between(0, 0.5))
        return _keys(initial=initial, reach=3 * self._width * max(squeeze, 1 / squeeze) + self._end)

    def trapped(self) -> dict[str, Any]:
        self._strength, center = self._between(-1.5, 1), self._between(0, 3 * self._room)
        potential = self._trap()
        if self._random.random() < 0.5:
            potential += f" + {self._between(0.2, 1)} * cos({self._between(1, 3)}*x)"
        initial = self._packet(center, 1, 0)
        return _keys(initial=initial, potential=potential, reach=center + 4, wavenumber=2)

    def odd(self) -> dict[str, Any]:
        initial = f"x * {self._packet(0, self._between(0.8, 1.2) * self._width, 0)}"
        return _keys(initial=initial, reach=6 * self._width)

    def defocusing(self) -> dict[str, Any]:
        self._strength, self._width = self._between(0.2, 1.5), self._between(0.8, 2)
        end = self._between(0.5, 2.5 * self._room)
        initial = self._packet(0, self._width, self._between(0, 1))
        return _keys(initial=initial, end=end, reach=3 * self._width + 6 * end, wavenumber=3)

    def pulsed(self) -> dict[str, Any]:
        """A square or a Gaussian pulse, or a train of kicks, from far below a step to several."""
        length, start = float(f"{10 ** self._between(-3.5, -1):.2g}"), self._between(0.1, 0.7)
        area, marks = self._between(0.2, 1) * self._room, (start, start + length)
        match self._random.integers(3):
            case 0:
                pulse = f"(t > {start}) * (t < {start} + {length})"
            case 1:
                pulse, area = f"exp(-((t - {start}) / {length})**2)", area / np.pi**0.5
                marks = tuple(start + length * np.arange(-6, 7))
            case _:
                period = self._between(0.3, 1)
                pulse, starts = f"(t % {period} < {length})", np.arange(0, self._end, period)
                area, marks = area / len(starts), (*starts, *(starts + length))
        potential = f"{area / length:.4g} * {self._shape()} * {pulse}"
        return _keys(potential=potential, marks=marks, reach=self._pushed_reach(), wavenumber=2)

    def quenched(self) -> dict[str, Any]:
        self._strength, time = self._between(-1.5, 0.5), round(self._random.uniform(0.1, 0.9), 4)
        switch = self._choice(f"(t > {time})", f"sign(t - {time}) / 2", f"max(t - {time}, 0) / 4")
        change = self._choice(f"{self._between(0.05, 0.15)} * {self._r2}", self._shape())
        potential = f"{self._trap()} + {change} * {switch}"
        initial = self._packet(self._between(0, 1), 1, 0)
        return _keys(initial=initial, potential=potential, marks=(time,), reach=7, wavenumber=2)

    def driven(self) -> dict[str, Any]:
        """From slowly to far faster than a step, or by a stirrer."""
        frequency = float(f"{10 ** self._between(0, 2.5):.3g}")
        amplitude = self._between(0.1, 0.5) * self._room * frequency
        potential = f"{amplitude:.3g} * {self._shape()} * sin({frequency} * t)"
        if self._random.random() < 0.25:
            frequency, across = self._between(1, 20), " - y**2" * (self._dimensions == 2)
            potential = f"{self._between(0.3, 1.5)} * exp(-(x - 3*cos({frequency}*t))**2{across})"
        marks = tuple(np.arange(0, self._end, 2 / frequency))
        return _keys(potential=potential, marks=marks, reach=self._pushed_reach(), wavenumber=2)

    def lossy(self) -> dict[str, Any]:
        """A loss in one place or everywhere, or a gain beside a loss."""
        shape = self._choice(f"exp(-(x - {self._between(0, 2)})**2)", "1", f"x * exp(-{self._r2})")
        potential = f"{self._trap()} - {self._between(0.05, 0.6)}j * {shape}"
        initial = self._packet(self._between(0, 2 * self._room), self._width, 0)
        return _keys(initial=initial, potential=potential, reach=3 + 3 * self._width, wavenumber=2)

    def radiating(self) -> dict[str, Any]:
        """A free or a defocusing packet, or a Gausson that sheds waves or a smaller one."""
        end, k = self._between(2, 15 * self._room**2 + 1), self._between(0, 1.5)
        match self._random.integers(4):
            case 0:
                self._strength, self._width = 0.0, self._between(0.8, 2)
                initial = self._packet(0, self._width, k / 3)
            case 1:
                self._strength, self._width = self._between(0.1, 1), self._between(1, 2)
                initial, end = self._packet(0, self._width, 0), min(end, 6)
            case 2:
                initial = f"1 / cosh({self._r2} / {2 * self._width**2:.4g})"
            case _:
                runaway = self._packet(round(5 * self._width, 2), self._width, k + 0.5)
                initial = f"{self._packet(0, self._width, 0)} + {self._between(0.1, 1)}*{runaway}"
        return _keys(initial=initial, end=end, reach=8 * self._width, wavenumber=3, radiates=True)

    def walled(self) -> dict[str, Any]:
        """A Gausson that may bounce off a wall."""
        box, k = int(np.ceil(6 * self._width)) + 1, self._between(0.2, 2)
        initial, boundaries = self._packet(0, self._width, k), self._choice("dirichlet", "neumann")
        return _keys(initial=initial, box=box, boundaries=boundaries, reach=box, wavenumber=k + 1)

    def powered(self) -> dict[str, Any]:
        """With a cubic term of either sign, and perhaps a repulsive quintic one."""
        self._amplitude = self._between(0.5, 1.3)
        powers = [(self._between(-1.5, 2), 1.0), (self._between(0.1, 1), 2.0)]
        initial = self._packet(0, self._width, self._between(0, 0.5))
        reach, count = 4 * self._width + 2 * self._end, self._random.integers(1, 3)
        return _keys(initial=initial, powers=tuple(powers[:count]), reach=reach, wavenumber=3)

    def background(self) -> dict[str, Any]:
        """A bump or a dip on an endless background, or on a ring."""
        self._strength, self._width = self._between(0.3, 1.5), self._between(0.8, 2)
        height = self._choice(1, -0.5) * 10 ** self._between(-1.5, 0)
        keys = _keys(initial=f"1 + {height:.3g} * {self._packet(0, self._width, 0)}", wavenumber=2)
        if self._random.random() < 0.3:
            return keys | _keys(box=(box := int(7 * self._width) + 1), reach=box, unbounded=False)
        return keys | _keys(reach=3 * self._width + self._end, unbounded=True)

    def _between(self, low: float, high: float) -> float:
        return round(self._random.uniform(low, high), 2)

    def _choice(self, *options: Any) -> Any:
        return options[self._random.integers(len(options))]

    def _packet(self, center: float, width: float, wavenumber: float) -> str:
        across = " + y**2" * (self._dimensions == 2)
        return f"exp(-((x - {center})**2{across}) / {2 * width**2:.6g} + {wavenumber}j*x)"

    def _trap(self) -> str:
        return f"{self._between(0.3, 0.8) ** 2:.4g} * {self._r2}"

    def _shape(self) -> str:
        return self._choice("x", f"cos({self._between(0.5, 1.5)}*x)", f"exp(-{self._r2} / 4)")

    def _pushed_reach(self) -> float:
        return 4 * self._width + 1.5 * self._room * self._end


def families_of(kind: type[Draw]) -> tuple[str, ...]:
    return tuple(name for name in vars(kind) if not name.startswith("_"))
