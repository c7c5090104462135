"""The `noise` of an expression: complex and normal, with the mean square 1."""

import numpy as np

from pdrlogse.runtime.arrays import Box, ComplexArray, Subdomain

WORDS_IN_BLOCK = 4  # that Philox makes of one counter


def noise_in(box: Box, points: tuple[int, ...], seed: int) -> ComplexArray:
    """A point's value depends only on the seed and its number, so not on the ranks."""
    part = Subdomain.of_box(points, box)
    words = np.empty((*part.shape, 2), np.uint64)
    for line in np.ndindex(part.shape[:-1]):
        first = np.ravel_multi_index(tuple(np.add((*line, 0), part.start)), points)
        drawn = np.random.Philox(counter=int(first), key=seed).random_raw(
            WORDS_IN_BLOCK * part.shape[-1]
        )
        words[line] = drawn.reshape(-1, WORDS_IN_BLOCK)[:, :2]
    # Box and Muller's method. NumPy's own draws a varying number of words, and may change.
    size, turns = np.moveaxis(((words >> np.uint64(12)) + 0.5) / 2**52, -1, 0)
    return np.asarray(np.sqrt(-np.log(size)) * np.exp(2j * np.pi * turns))
