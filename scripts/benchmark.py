"""Measure pdrlogse, and its peers where they are installed. Run it on an idle machine.

.venv/bin/python scripts/benchmark.py [SECTION]... [--out DIR]

The programs being compared run alternately, and the figures are medians and their ratios.
"""

import argparse
import subprocess
from pathlib import Path

from support.processes import ENVIRONMENT, ROOT, command

# Each section is a module in benchmarks/, run once for each of its rank counts.
SECTIONS = {
    "step": [None],
    "release": [None],
    "backends": [None],
    "profile": [None],
    "ranks": [2],
    "line": [None],
    "terms": [None],
    "estimate": [None],
    "snapshots": [None],
    "sweeps": [None],
    "modes": [None],
    "startup": [None],
    "memory": [1, 2, 4],
    "peers": [None],
    "precision": [None],
    "traffic": [None],
    "nodes": [None],
    "strips": [None],
    "scaling": [None],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark"))
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"{', '.join(unknown)}: the sections are {', '.join(SECTIONS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    environment = ENVIRONMENT | {
        "PYTHONPATH": str(ROOT / "scripts"),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    for section in options.sections or SECTIONS:
        print(f"\n== {section}", flush=True)
        for ranks in SECTIONS[section]:
            words = command(ranks=ranks, program=("-m", f"benchmarks.{section}"))
            subprocess.run(words, env=environment, cwd=options.out, check=True)


if __name__ == "__main__":
    main()
