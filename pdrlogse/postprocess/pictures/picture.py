"""Figures that show themselves in a notebook, and their files."""

import io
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
    """The result of `plot`: a dictionary of Matplotlib figures by name.

    A Jupyter notebook displays all the figures, and the GIF movie if one was written.

    Attributes:
        files: The paths of the files that were written, including any movie. The list is empty if
            none were written.
    """

    def __init__(self) -> None:
        super().__init__()
        self.files: list[Path] = []

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        display(*self.values(), *(Image(file) for file in self.files if file.suffix == ".gif"))


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix[1:]
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}), atomic.replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=DPI[kind], bbox_inches="tight")
