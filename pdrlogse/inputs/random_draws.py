"""Whether a user's function gives the parts of two ranks the same random numbers. Collective.

It is asked after the calls that count, and leaves the user's generators as those calls left them.
"""

import enum
import gc
import hashlib
import pickle
import random
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.decomposition import Decomposition

Generator = np.random.BitGenerator | random.Random

COPIES = 4  # of one point along each axis that the ranks divide
ROUND_OFF = 1e-13


class Seeds(enum.Enum):
    """Of a generator that a function makes anew in each call."""

    NONE_FOUND = enum.auto()
    SHARED = enum.auto()
    DIFFERENT = enum.auto()


class GeneratorStates:
    """Of all generators of NumPy and of `random` in this process, as they are now."""

    def __init__(self, generators: list[Generator] | None = None) -> None:
        self.generators = _live_generators() if generators is None else generators
        self._states = [
            one.getstate() if isinstance(one, random.Random) else one.state
            for one in self.generators
        ]
        self.digests = [hashlib.sha256(pickle.dumps(state)).digest() for state in self._states]

    def again(self) -> "GeneratorStates":
        return GeneratorStates(self.generators)

    def restore(self) -> None:
        for one, state in zip(self.generators, self._states, strict=True):
            if isinstance(one, random.Random):
                one.setstate(state)  # type: ignore[arg-type]
            else:
                one.state = state  # type: ignore[assignment]


def shares_a_generator(
    function: Callable[..., Any], decomposition: Decomposition, before: GeneratorStates
) -> bool:
    """Whether it drew numbers for its points from a generator that two ranks began alike.

    The ranks rightly share a seed for a count that does not depend on their parts, such as a few
    random phases. So the function is replayed on a part of another size.
    """
    comm, after = decomposition.comm, before.again()
    used = [i for i, digest in enumerate(before.digests) if digest != after.digests[i]]
    starts = comm.allgather({before.digests[i] for i in used})
    others = set().union(*starts[: comm.rank], *starts[comm.rank + 1 :])
    is_repeated = False
    if shared := [i for i in used if before.digests[i] in others]:
        part = decomposition.subdomain
        resized = tuple(
            slice(n if n == whole else 2 if n == 1 else 1)
            for n, whole in zip(part.shape, part.whole, strict=True)
        )
        mesh = decomposition.grid.mesh(resized)
        _values(function, mesh)
        continued = before.again()
        before.restore()
        fails = _values(function, mesh) is None
        replayed = before.again()
        after.restore()
        is_repeated = any(
            fails or replayed.digests[i] != after.digests[i]
            for i in shared
            if replayed.digests[i] != continued.digests[i]  # or else it seeds that one itself
        )
    return bool(comm.allreduce(is_repeated, MPI.LOR))


def own_seeds(
    function: Callable[..., Any], decomposition: Decomposition, point: tuple[RealArray, ...]
) -> Seeds:
    """Noise tells copies of one point apart, and a fixed seed does that alike in each call."""
    comm, split = decomposition.comm, decomposition.split_axes
    mesh = tuple(x.repeat(COPIES if axis in split else 1, axis) for axis, x in enumerate(point))
    once, twice = (_values(function, mesh) for _ in range(2))
    digest = None
    if once is not None and twice is not None and np.array_equal(once, twice):
        is_noise = abs(once - once.flat[0]).max() > ROUND_OFF * abs(once).max()
        digest = hashlib.sha256(once.tobytes()).digest() if is_noise else None
    if not (digests := list(filter(None, comm.allgather(digest)))):
        return Seeds.NONE_FOUND
    return Seeds.SHARED if len(set(digests)) < len(digests) else Seeds.DIFFERENT


def _live_generators() -> list[Generator]:
    """By their types, since `isinstance` would wake any lazy proxy."""
    objects = gc.get_objects()
    kinds = {kind for kind in set(map(type, objects)) if issubclass(kind, Generator)}
    stateless = {kind for kind in kinds if issubclass(kind, random.SystemRandom)}
    wanted = kinds - stateless
    return [one for one in objects if type(one) in wanted]


def _values(function: Callable[..., Any], mesh: tuple[RealArray, ...]) -> Array | None:
    shape = np.broadcast_shapes(*(x.shape for x in mesh))
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(function(*mesh), shape).astype(np.complex128)
    except Exception:  # it may be made for the size of its piece
        return None
