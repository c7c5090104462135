"""A few numbers by which initial data are known again. Collective.

A checksum would not do: a job script may compute its input afresh on another processor, and so
change the last bits.
"""

import json

import numpy as np

from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.decomposition import Decomposition

MULTIPLIERS = (0.6180339887498949, 0.4142135623730951, 0.7320508075688772, 0.1415926535897932)
PERIOD = 2**20 - 3  # a prime, small enough for the squares below it to be exact
TOLERANCE = 1e-12  # of Σ|u|


def fingerprint(decomposition: Decomposition, u: ComplexArray) -> str:
    """As JSON: the points, Σ|u|, and sums of u with weights that look random."""
    part, sums = decomposition.point_part, np.zeros(len(MULTIPLIERS), np.complex128)
    for here, box in part.pieces():
        index = np.ravel_multi_index(
            np.ix_(*(range(cut.start, cut.stop) for cut in box)), part.whole
        )
        scrambled = (index % PERIOD) ** 2 % PERIOD + index // PERIOD
        sums += [np.sum(u[here] * (scrambled * multiplier % 1 - 0.5)) for multiplier in MULTIPLIERS]
    comm = decomposition.comm
    size = comm.allreduce(float(np.abs(u).sum()))
    return json.dumps(
        {"points": part.whole, "size": size, "sums": comm.allreduce(sums).view(float).tolist()}
    )


def points_of(record: str) -> tuple[int, ...]:
    return tuple(json.loads(record)["points"])


def are_alike(record: str, other: str) -> bool:
    ours, theirs = json.loads(record), json.loads(other)
    return np.allclose(ours["sums"], theirs["sums"], rtol=0, atol=TOLERANCE * ours["size"])
