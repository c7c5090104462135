"""How wide a halo must be, so that what the window does to a strip stays out of its own cells.

It depends on the Courant number c = 2πατ/h², the cells that the grid's shortest wave travels in a
step. docs/method/strips.md has the measurements behind the constants.
"""

import enum
import math

from pdrlogse.spectral.grid import Grid

USUAL_HALO, NARROWEST_HALO = 64, 32  # cells, for the window itself to be smooth
TOLERATED_SHARE = 3 / 4  # of the halo that a step needs

# Waves that cross a cut at full speed are amplified there. So before each step of a scheme with
# exact propagation, the spectrum is multiplied by exp(−(c/16) (k_x/k_max)³⁶). As the exponent is in
# proportion to τ, two half steps damp as much as a whole one.
DAMPING_PER_CELL = 1 / 16


class Propagation(enum.Enum):
    """How a scheme's linear part spreads a disturbance."""

    EXACT = enum.auto()  # each wave travels at its group velocity
    RATIONAL = enum.auto()  # short waves hardly move, and the reach grows as √τ

    def halo_for(self, courant: float) -> float:
        """Half of it is where the window is 1."""
        return 32 + 2 * courant if self is Propagation.EXACT else 16 * math.sqrt(courant)

    def courant_for(self, halo: float) -> float:
        """The inverse of `halo_for`."""
        return (halo - 32) / 2 if self is Propagation.EXACT else (halo / 16) ** 2

    def default_halo(self, courant: float) -> int:
        return max(USUAL_HALO, 8 * round(self.halo_for(courant) / 8))

    def least_halo(self, courant: float) -> int:
        return max(NARROWEST_HALO, 8 * round(TOLERATED_SHARE * self.halo_for(courant) / 8))


def courant_number(dispersion: float, grid: Grid, tau: float) -> float:
    """Along x."""
    return 2 * math.pi * dispersion * tau / grid.bases[0].spacing ** 2
