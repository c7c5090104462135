"""What a scheme is, and the state that it passes from step to step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdrlogse.equation.discretization import Discretization
from pdrlogse.equation.invariants import Invariants
from pdrlogse.equation.measurement import Measurement
from pdrlogse.equation.term import Conserved
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.schemes import gauss
from pdrlogse.schemes.halo import Propagation
from pdrlogse.spectral.space import Launch

SPECTRUM = "spectrum"

Result = TypeVar("Result")


class Fields(NamedTuple):
    """This rank's arrays at one time: u, and what else is needed, by its names in a file."""

    u: ComplexArray
    spectra: dict[str, ComplexArray]
    real_fields: dict[str, RealArray]

    @property
    def spectrum(self) -> ComplexArray:
        """û. Carrying it saves the next step a transform."""
        return self.spectra[SPECTRUM]

    @property
    def arrays(self) -> list[Array]:
        return [self.u, *self.spectra.values(), *self.real_fields.values()]

    def copy_from(self, other: "Fields") -> None:
        for ours, theirs in zip(self.arrays, other.arrays, strict=True):
            ours[...] = theirs


class StepResult(NamedTuple):
    """What a step ends with."""

    fields: Fields
    measured: Measurement
    last_tau: float | None = None  # None if the carried fields were made from u alone
    iterations: int = 0
    correction: float = 0.0  # how far keeping the invariants moved u, relative to its norm
    solved: bool = True  # whether the step's implicit equations were met to round-off
    stage_residual: float = (
        0.0  # if sweeps hit their cap, the last one's relative change of the stages
    )
    cut_error: float = 0.0  # between strips, relative in L², added up over all steps so far


class Step(NamedTuple):
    """From `time` to `time + tau`, keeping the invariants at `targets` where the scheme can."""

    time: float
    tau: float
    targets: Invariants

    @property
    def end(self) -> float:
        return self.time + self.tau


class Scheme(ABC):
    """A way to take a step. Its attributes are known before `prepare` is called."""

    order: int
    can_keep: Conserved
    transform_buffers: int
    work_fields = 0  # the complex arrays that `prepare` allocates, for the estimate of memory
    propagation = Propagation.EXACT
    # The names of what `Fields` carries, and so of what a checkpoint holds beside u.
    carried_spectra: tuple[str, ...] = (SPECTRUM,)
    carried_real_fields: tuple[str, ...] = ()

    def prepare(self, discretization: Discretization) -> None:
        self.discretization = discretization
        self.space, self.equation = discretization.space, discretization.equation
        self.keeps = self.can_keep & self.equation.invariants
        if Conserved.MASS not in self.keeps:  # the energy is restored at a fixed mass
            self.keeps = Conserved.NONE

    def new_fields(self, u: ComplexArray | None = None) -> Fields:
        return Fields(
            self.space.new_field() if u is None else u,
            {name: self.space.new_spectrum() for name in self.carried_spectra},
            {name: self.space.new_field(np.float64) for name in self.carried_real_fields},
        )

    def begin(self, fields: Fields) -> None:
        """Make from u what a first step needs of the carried fields. Collective."""
        self.discretization.transform(fields.u, fields.spectrum)

    def spectrum_of(self, fields: Fields) -> ComplexArray:
        """û, valid until the next step. Collective."""
        return fields.spectrum

    @abstractmethod
    def step(self, now: StepResult, new: Fields, step: Step) -> StepResult:
        """Fill `new`, which may be the fields of `now`. Collective.

        It changes nothing else that a later step depends on. So that steps can be taken in batches,
        it computes with measured numbers only as `formulas/scalars.py` allows.
        """

    def replayed(
        self,
        chain: Callable[..., Result],
        now: StepResult,
        new: Fields,
        step: Step,
        *sent: Launch[Any],
    ) -> Result:
        """Run a part of a step that only makes launches, and never looks at what they find.

        Steps of the same length repeat such a chain, so `Space.replayed` can record it.
        """
        time = None if self.equation.is_autonomous else step.time
        key = chain, id(now.fields), now.last_tau, id(new), time, step.tau, step.targets, sent
        return self.space.replayed(key, chain, now, new, step, *sent)

    def longest_accurate_step(self, frequency: RealArray, duration: float) -> RealArray:
        """The step above which a wave of this frequency is wrong after `duration`."""
        return gauss.longest_accurate_step(self.order, frequency, duration)

    def longest_stable_step(
        self, potential: complex, duration: float, highest_mode: float
    ) -> float:
        """The step above which round-off grows out of hand where V has this value.

        `highest_mode` is the frequency of the grid's shortest wave.
        """
        return math.inf

    def longest_rotating_step(self, frequency: float, duration: float) -> float:
        """In a rotating frame, where V − ΩL reaches this frequency on the grid."""
        return math.inf
