"""The six-stage splitting of order 4 of Blanes and Moan, J. Comput. Appl. Math. 142 (2002).

It is the palindrome a₁b₁a₂b₂a₃b₃a₄b₃a₃b₂a₂b₁a₁ (a: linear), and then the invariant projection.
With w the field before the last linear flow S, the result v = Sw is corrected along
R₁ = S(−Δw + f(w)), which is δE/δū to first order in τ, and R₂ = v. In a rotating frame S
does not pass through the modes, so R₁ is made from v itself.
"""

from typing import Any

from pdrlogse.case.schema import SchemeSection
from pdrlogse.equation.term import Conserved
from pdrlogse.formulas.values import Complex, Real
from pdrlogse.schemes.base import Fields, Scheme, Step, StepResult
from pdrlogse.schemes.conserving import ConservingScheme
from pdrlogse.schemes.splitting import Splitting
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Launch

_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818)


def from_case(_section: SchemeSection) -> Scheme:
    return BlanesMoan()


class BlanesMoan(Splitting, ConservingScheme):
    order = 4
    transform_buffers = 2
    work_fields = 1
    linear = (*_A, 1 - 2 * sum(_A), *_A[::-1])
    nonlinear = (*_B, 0.5 - sum(_B), 0.5 - sum(_B), *_B[::-1])

    def candidate(self, now: StepResult, new: Fields, step: Step) -> Launch[Any]:
        if self.equation.rotation:
            self.all_flows(now, new, step)
            self.discretization.transform(new.u, new.spectrum)
            return self.projection.send_gradient_basis(new, step, alpha=1 / step.tau)
        return self.space.over_modes(
            self._last_flow,
            self.all_but_the_last_flow(now, step, self._nonlinear_flow_and_term),
            duration=self.linear[-1] * step.tau,
            mu=step.targets.mean_frequency,
            spectrum=new.spectrum,
        )

    def _nonlinear_flow_and_term(
        self, point: Point, w: Complex, time: Real, duration: Real
    ) -> None:
        flowed = self.flowed(point, w, time, duration)
        point.send(w=flowed)
        if Conserved.ENERGY in self.keeps:
            point.send(f=self.equation.effective_potential(point, w, time) * flowed)

    def _last_flow(
        self,
        mode: Mode,
        w: Complex,
        duration: Real,
        mu: Real,
        spectrum: Output,
        f: Complex | float = 0.0,
    ) -> object:
        dispersion = self.equation.dispersion
        flow = dispersion.flow(mode, duration)
        gradient = (dispersion.frequency(mode) - mu) * w + f
        return self.projection.send_basis(mode, spectrum, v=flow * w, r1=flow * gradient)
