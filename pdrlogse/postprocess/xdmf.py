"""A run for ParaView. XDMF has no complex numbers, so density and phase are written out."""

from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py
import numpy as np

from pdrlogse.postprocess.snapshots import Snapshots
from pdrlogse.runtime.arrays import Array, Subdomain
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage import atomic, faults

QUANTITIES: dict[str, Callable[[Array], Array]] = {
    "density": lambda u: np.abs(u) ** 2,
    "phase": np.angle,
}


def export(run: Path, out: Path) -> Path:
    """Returns the file to open."""
    snapshots = Snapshots(run)
    grid = snapshots.grid
    # Always three axes, with x running fastest, as ParaView's readers expect.
    shape = (1,) * (3 - len(grid.points)) + grid.points[::-1]
    root = Element("Xdmf", Version="2.0")
    kind = {"GridType": "Collection", "CollectionType": "Temporal"}
    series = SubElement(SubElement(root, "Domain"), "Grid", kind, Name="run")
    with faults.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        for index, step in enumerate(snapshots.steps):
            name = f"fields-{step:09}.h5"
            _write_quantities(snapshots, index, shape, out / name)
            _describe(series, grid, shape, float(snapshots.times[index]), name)
        indent(root)
        atomic.write_text(out / "run.xdmf", tostring(root, "unicode", xml_declaration=True) + "\n")
    return out / "run.xdmf"


def _write_quantities(snapshots: Snapshots, index: int, shape: tuple[int, ...], path: Path) -> None:
    padding = (0,) * (3 - len(snapshots.grid.points))
    with h5py.File(path, "w", locking=False) as file:
        datasets = {name: file.create_dataset(name, shape, np.float32) for name in QUANTITIES}
        for _, box in Subdomain.all_of(snapshots.grid.points[::-1]).pieces():
            u = snapshots.read(index, box[::-1]).T
            for name, formula in QUANTITIES.items():
                datasets[name][padding + box] = formula(u)


def _describe(series: Element, grid: Grid, shape: tuple[int, ...], time: float, file: str) -> None:
    dimensions, missing = " ".join(map(str, shape)), 3 - len(grid.points)
    frame = SubElement(series, "Grid", Name=f"t = {time:g}", GridType="Uniform")
    SubElement(frame, "Time", Value=repr(time))
    SubElement(frame, "Topology", TopologyType="3DCoRectMesh", Dimensions=dimensions)
    geometry = SubElement(frame, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    origin = [basis.coordinates(slice(1)).item() for basis in grid.bases] + [0.0] * missing
    spacing = [basis.spacing for basis in grid.bases] + [1.0] * missing
    for numbers in (origin, spacing):
        item = SubElement(geometry, "DataItem", Format="XML", Dimensions="3", Precision="8")
        item.text = " ".join(map(repr, numbers[::-1]))
    for name in QUANTITIES:
        attribute = SubElement(frame, "Attribute", Name=name, Center="Node")
        item = SubElement(attribute, "DataItem", Format="HDF", Dimensions=dimensions, Precision="4")
        item.text = f"{file}:/{name}"
