"""Prints the code of a notebook as a script: python notebook.py FILE"""

import json
import sys
from pathlib import Path


def as_script(path):
    cells = json.loads(Path(path).read_text())["cells"]
    return "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


if __name__ == "__main__":
    print(as_script(sys.argv[1]))
