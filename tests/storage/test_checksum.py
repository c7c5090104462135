"""The checksum of a distributed array."""

import numpy as np

from pdrlogse.runtime import arrays
from pdrlogse.runtime.arrays import Subdomain
from pdrlogse.storage.checksum import partial_checksum


def test_checksum_is_the_documented_one_however_it_is_split(monkeypatch):
    values = np.random.default_rng(0).normal(size=(5, 4, 3, 2)) @ [1, 1j]
    expected, mask = 0, 2**64 - 1
    for number, word in enumerate(values.view(np.uint64).ravel().tolist(), start=1):
        z = (word + number * 0x9E3779B97F4A7C15) & mask
        z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
        expected += z ^ z >> 31
    for piece in (1000, 7, 2):
        monkeypatch.setattr(arrays, "PIECE_POINTS", piece)
        parts = [
            Subdomain(values.shape, (0, 0, 0), (5, 1, 3)),
            Subdomain(values.shape, (0, 1, 0), (5, 3, 3)),
        ]
        assert (
            sum(partial_checksum(part, values[part.box]) for part in parts) & mask
            == expected & mask
        )
        assert max(values[box].size for _, box in parts[1].pieces()) <= piece
