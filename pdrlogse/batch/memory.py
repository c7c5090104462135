"""How much memory `submit` asks for. It is generous, since a job that takes more is killed."""

import math
import os
import re

from pdrlogse.backends import choose_backend
from pdrlogse.case.schema import Case
from pdrlogse.inputs.arrays.formats import is_sliceable, kind_of
from pdrlogse.inputs.files import locate
from pdrlogse.solver.memory import bytes_per_point, stepping_footprint
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage import faults

RANK_BYTES = 512 * 2**20  # the interpreter, and MPI's buffers on a large job
MARGIN = 1.25
WHOLE_FILE_BYTES = 128  # a point, while rank 0 reads a file that cannot be read in parts


def names_memory(sbatch_arguments: list[str]) -> bool:
    """Whether the user asks for memory, in a way that ours would conflict with."""
    in_arguments = any(re.match(r"--mem(=|$|-per)", word) for word in sbatch_arguments)
    return in_arguments or any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)


def megabytes_for(case: Case, ranks: int, nodes: int) -> int:
    """For each rank. What rank 0 holds alone is shared out among the ranks of its node."""
    grid = Grid.of(case)
    process_grid, on_a_node = grid.process_grid(ranks), ranks // nodes
    each = bytes_per_point(case, stepping_footprint(case), choose_backend(None).space, process_grid)
    each += _counted_twice(case, process_grid) if ranks > nodes else 0
    each /= ranks if process_grid else on_a_node
    files = [
        case.initial and case.initial.file,
        *map(case.equation.sources.get, case.equation.file_keys),
    ]
    paths = [locate(file)[0] for file in files if file]
    if any(faults.is_regular_file(path) and not is_sliceable(kind_of(path)) for path in paths):
        each += WHOLE_FILE_BYTES / on_a_node
    return math.ceil((RANK_BYTES + MARGIN * each * grid.size) / 2**20)


def _counted_twice(case: Case, process_grid: tuple[int, ...]) -> int:
    """Bytes for each point. Two ranks map a shared buffer, and some sites add up resident sizes."""
    shared = sum(ranks > 1 for ranks in process_grid)
    return 16 * stepping_footprint(case).transform_buffers * shared
