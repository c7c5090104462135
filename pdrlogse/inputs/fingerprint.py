"""A few numbers by which initial data are known again. Collective.

A checksum would not do: a job script may compute its input afresh on another processor, and so
change the last bits.
"""

import json

import numpy as np

from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.sums import exact_sums, line_sums

MULTIPLIERS = (0.6180339887498949, 0.4142135623730951, 0.7320508075688772, 0.1415926535897932)
PERIOD = 2**20 - 3  # a prime, small enough for the squares below it to be exact
TOLERANCE = 1e-12  # of Σ|u|


def fingerprint(decomposition: Decomposition, u: ComplexArray) -> str:
    """As JSON: the points, Σ|u|, and sums of u with weights that look random."""
    subdomain, terms = decomposition.subdomain, [np.zeros((1 + 2 * len(MULTIPLIERS), 0))]
    for here, box in subdomain.pieces():
        indices = np.ix_(*(range(cut.start, cut.stop) for cut in box))
        index = np.ravel_multi_index(indices, subdomain.whole)
        scrambled = (index % PERIOD) ** 2 % PERIOD + index // PERIOD
        weighted = (line_sums(u[here] * (scrambled * one % 1 - 0.5)) for one in MULTIPLIERS)
        parts = (part for sums in weighted for part in (sums.real, sums.imag))
        terms.append(np.array([line_sums(np.abs(u[here])), *parts]))
    size, *sums = exact_sums(decomposition.comm, np.hstack(terms))
    return json.dumps({"points": subdomain.whole, "size": size, "sums": sums})


def points_of(record: str) -> tuple[int, ...]:
    return tuple(json.loads(record)["points"])


def are_alike(record: str, other: str) -> bool:
    ours, theirs = json.loads(record), json.loads(other)
    return np.allclose(ours["sums"], theirs["sums"], rtol=0, atol=TOLERANCE * ours["size"])
