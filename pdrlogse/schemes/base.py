"""What a scheme is, and the state that it passes from step to step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import Measurement
from pdrlogse.equation.term import Invariant
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.schemes.problem import Problem
from pdrlogse.spectral.visit import Visit

SPECTRUM = "spectrum"

Result = TypeVar("Result")


class Fields(NamedTuple):
    """This rank's arrays at one time: u, and by name what else the next step needs."""

    u: ComplexArray
    carried: dict[str, Array]

    @property
    def spectrum(self) -> ComplexArray:
        """û. Carrying it saves the next step a transform."""
        return self.carried[SPECTRUM]


class State(NamedTuple):
    """What a step ends with."""

    fields: Fields
    measured: Measurement
    last_step: float | None = None  # None if the carried fields were made from u alone
    iterations: int = 0
    correction: float = 0.0  # how far keeping the invariants moved u, relative to its norm
    solved: bool = True  # whether the step's implicit equations were met to round-off


class Step(NamedTuple):
    """From `time` to `time + tau`, keeping the invariants at `targets` where the scheme can."""

    time: float
    tau: float
    targets: Invariants

    @property
    def end(self) -> float:
        return self.time + self.tau


class Scheme(ABC):
    """Its attributes are known before any array exists; `prepare` then binds it to a problem."""

    order: int
    can_keep = Invariant.MASS | Invariant.ENERGY
    fields_in_flight: int
    work_fields = 0  # the complex arrays that `prepare` allocates, for the estimate of memory
    # The names of what `Fields.carried` holds, and so of what a checkpoint holds beside u.
    carried_spectra: tuple[str, ...] = (SPECTRUM,)
    carried_real_fields: tuple[str, ...] = ()

    def prepare(self, problem: Problem) -> None:
        self.problem, self.space, self.equation = problem, problem.space, problem.equation
        self.keeps = self.can_keep & problem.equation.invariants
        # An equation that depends on time has no constant energy.
        self._is_autonomous = Invariant.ENERGY in problem.equation.invariants

    def new_fields(self) -> Fields:
        spectra = {name: self.space.new_spectrum() for name in self.carried_spectra}
        reals = {name: self.space.new_field(np.float64) for name in self.carried_real_fields}
        return Fields(self.space.new_field(), spectra | reals)

    def begin(self, fields: Fields) -> None:
        """Make from u what a first step needs of the carried fields. Collective."""
        self.problem.transform(fields.u, fields.spectrum)

    @abstractmethod
    def step(self, now: State, new: Fields, step: Step) -> State:
        """Fill `new`. It changes nothing else that a later step depends on. Collective."""

    def replayed(
        self, chain: Callable[..., Result], now: State, new: Fields, step: Step, *sent: Visit
    ) -> Result:
        """Run the part of a step that makes visits without looking at what they find."""
        time = None if self._is_autonomous else step.time
        key = chain, id(now.fields), now.last_step, id(new), time, step.tau, step.targets, sent
        return self.space.replayed(key, chain, now, new, step, *sent)

    @abstractmethod
    def longest_accurate_step(self, frequency: RealArray, duration: float) -> RealArray:
        """The step above which a wave of this frequency is wrong after `duration`."""

    def longest_stable_step(self, potential: float, duration: float) -> float:
        """The step above which round-off grows out of hand where V has this value."""
        return math.inf
