"""Closing the empty space around a state, where a potential falls without bound. Collective.

With a tiny ε, the logarithm of the state's far tails is that of their noise. The true tails are
smaller, so a focusing logarithm keeps all waves out of there. Where the potential outweighs the
noise's logarithm, it would let in waves that depend on the noise alone. So it is raised to its
value at the state's rim.
"""

import math

import numpy as np

from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import largest
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate

# Relative to the state's peak:
LEAST_NOISE, MOST_NOISE = 1e-13, 1e-6  # in its tails
LEAST_LEAK = 1e-11  # that a residual would show


class NewtonsTails:
    """For the iterates of one Newton iteration, in their order."""

    def __init__(self) -> None:
        self._error = math.inf

    def closed(self, hamiltonian: Hamiltonian, at: Iterate) -> Iterate:
        """Not after a step that gained little, since the waves may then belong to the state."""
        earlier, self._error = self._error, hamiltonian.error(at)
        is_gaining = self._error < earlier / 2
        return with_tails_closed(hamiltonian, at, keeps_leak=True) if is_gaining else at


def with_tails_closed(hamiltonian: Hamiltonian, at: Iterate, keeps_leak: bool) -> Iterate:
    """`at` itself, if no space is open. A Newton step from the result removes the noise.

    Waves that are below ε may be a true leak, which Newton's method must keep to converge.
    """
    comm, static, size = hamiltonian.operators.comm, hamiltonian.static_potential, np.abs(at.u)
    size, unit = size / largest(comm, size.max(initial=0)), hamiltonian.frequency_unit(at)
    is_faint, excess = size < MOST_NOISE, at.effective_potential - at.mu

    def focusing(where: Array) -> float:
        return largest(comm, -at.linearization[where].min(initial=0))

    if (in_tails := focusing(is_faint)) < 1e-3 * unit:
        return at
    noise = largest(comm, size[has_waves := is_faint & (excess < 0)].max(initial=0))
    if keeps_leak and noise > LEAST_LEAK and focusing(has_waves) < in_tails / 2:
        return at
    noise = noise if keeps_leak else max(noise, hamiltonian.error(at))
    is_state = size > min(max(10 * noise, LEAST_NOISE), MOST_NOISE)
    is_open = is_faint & (excess + 2 * at.linearization < unit)
    rim = -largest(comm, -static[is_state].min(initial=math.inf))
    if not largest(comm, float((is_open & (static < rim)).any())):
        return at
    rise = np.maximum(rim - static, 0)
    return at._replace(
        effective_potential=at.effective_potential + rise,
        residual=at.residual + hamiltonian.tangent(at.u, rise * at.u),
    )
