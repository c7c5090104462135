"""A branch of stationary states as an xarray Dataset."""

from pathlib import Path

import numpy as np
import xarray as xr

from pdrlogse.storage.branches import Branch, BranchFolder, BranchRow


def branch_dataset(branch: Branch, folder: Path | None) -> xr.Dataset:
    columns = {name: [getattr(row, name) for row in branch.rows] for name in BranchRow._fields}
    numbers = range(len(branch.rows))
    if folder:
        columns["file"] = [str(BranchFolder(folder).state_file(number)) for number in numbers]
    return xr.Dataset(
        {name: ("point", values) for name, values in columns.items()},
        {"point": np.array(numbers)},
        {"key": branch.key, "state": branch.state, "reason": branch.reason}
        | {"messages": branch.warning_lines()}
        | ({"folder": str(folder)} if folder else {}),
    )
