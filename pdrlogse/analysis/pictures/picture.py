"""Figures that show themselves in a notebook, and their files."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from pdrlogse.storage import atomic

DPI = {"png": 150, "pdf": 300, "svg": 300}  # in PDF and SVG, of the images alone


class Picture(Figure):
    """Jupyter shows a plain Figure only if pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(memory := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
        return memory.getvalue()


class Pictures(dict[str, Figure]):
    """Matplotlib figures by name. `files` lists what was written."""

    def __init__(self) -> None:
        super().__init__()
        self.files: list[Path] = []

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        display(*self.values(), *(Image(file) for file in self.files if file.suffix == ".gif"))


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix[1:]
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}), appearing_whole(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=DPI[kind], bbox_inches="tight")


@contextlib.contextmanager
def appearing_whole(path: Path) -> Iterator[Path]:
    """A name to write under. It has the same suffix, by which a movie's format is chosen."""
    temporary = Path(f"{atomic.temporary_name(path)}{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        atomic.discard(temporary)
