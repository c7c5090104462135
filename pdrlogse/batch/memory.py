"""How much memory `submit` asks for. It is generous, since a job that takes more is killed."""

import math
import os
import re

import numpy as np

from pdrlogse.backends import choose_backend
from pdrlogse.case.schema import Case, input_files
from pdrlogse.inputs.arrays.formats import is_sliceable, kind_of
from pdrlogse.inputs.files import locate
from pdrlogse.runtime.arrays import shares
from pdrlogse.solver.cutting import parts_of_ranks
from pdrlogse.solver.memory import Footprint, bytes_of_ranks, stepping_footprint
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage import faults

RANK_BYTES = 512 * 2**20  # the interpreter, and MPI's buffers on a large job
MARGIN = 1.25
WHOLE_FILE_BYTES = 128  # a point, while rank 0 reads a file that cannot be read in parts


def names_memory(sbatch_arguments: list[str]) -> bool:
    """Whether the user asks for memory, in a way that ours would conflict with."""
    in_arguments = any(re.match(r"--mem(=|$|-per)", word) for word in sbatch_arguments)
    return in_arguments or any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)


def nodes_of_ranks(ranks: int, nodes: int) -> list[int]:
    """As SLURM places them by default."""
    return [node for node, count in enumerate(np.diff(shares(ranks, nodes))) for _ in range(count)]


def megabytes_for(case: Case, ranks: int, nodes: int) -> int:
    """For each rank of the fullest node, whose ranks share out what one of them holds alone."""
    places, footprint = nodes_of_ranks(ranks, nodes), stepping_footprint(case)
    parts = parts_of_ranks(case, places)
    sizes = np.array(bytes_of_ranks(case, footprint, choose_backend(None).space, parts))
    if ranks > nodes:
        sizes += [part.points * _counted_twice(footprint, part.process_grid) for part in parts]
    by_node = np.bincount(places, sizes)
    paths = [locate(file)[0] for file in input_files(case).values()]
    if any(faults.is_regular_file(path) and not is_sliceable(kind_of(path)) for path in paths):
        by_node[0] += WHOLE_FILE_BYTES * Grid.of(case).size
    return math.ceil((RANK_BYTES + MARGIN * float(max(by_node / np.bincount(places)))) / 2**20)


def _counted_twice(footprint: Footprint, process_grid: tuple[int, ...]) -> int:
    """Bytes for each point. Two ranks map a shared buffer, and some sites add up resident sizes."""
    shared = sum(ranks > 1 for ranks in process_grid)
    return 16 * footprint.transform_buffers * shared
