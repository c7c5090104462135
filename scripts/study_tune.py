"""How often `tune` reaches an error, how true its claim is, and how cheap its result.

.venv/bin/python scripts/study_tune.py [--seed N] [--problems N] [--walltime D] [--out DIR]

The problems and their starting settings are those of survey_errors.py, and true errors are measured
against its references in plain NumPy, which are kept in DIR. Where such a reference is too rough
to tell (*), a run with twice the points and the box and a quarter of the step takes its place.
Under mpirun, the ranks share the problems out. The exit status is 1 if a goal is missed.
"""

import argparse
import itertools
import math
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI
from survey.brute_force import cheapest, measured
from survey.draws import draw
from survey.truth import Truth

import pdrlogse

WANTED = (1e-3, 1e-6)
SMOOTH = 0.1  # of the wanted error: how far the reference may be from a rougher one
FEWEST_TRUE, FEWEST_ACCEPTED, MOST_COST = 0.95, 0.9, 3


class Outcome(NamedTuple):
    wanted: float
    is_smooth: bool
    true_error: float = math.nan  # NaN if `tune` gave up
    needs_finer_reference: bool = False
    # To those of the cheapest run; NaN if the solution is not smooth.
    work_ratio: float = math.nan
    time_ratio: float = math.nan


def outcome_of(name: str, run, truth: Truth, wanted: float, walltime: str) -> Outcome:
    outcome, began = Outcome(wanted, truth.uncertainty < SMOOTH * wanted), time.monotonic()
    line = f"{name:<18}{wanted:7.0e}{truth.uncertainty:9.1e}"
    try:
        tuned = pdrlogse.tune(
            run.settings, wanted, walltime=walltime, comm=MPI.COMM_SELF, quiet=True
        )
    except pdrlogse.RunError as error:
        print(f"{line}{time.monotonic() - began:7.0f}  {error}", flush=True)
        return outcome
    line += f"{time.monotonic() - began:7.0f}"
    ours = measured(tuned.case, truth, run.layer_width)
    if wanted < ours.error < 3 * truth.uncertainty and not run.layer_width:
        ours, line = measured(tuned.case, truth.beyond(tuned.case), 0), f"{line}*"
        outcome = outcome._replace(needs_finer_reference=True)
    outcome = outcome._replace(true_error=ours.error)
    if outcome.is_smooth:
        best = cheapest(tuned.case, truth, run.layer_width, wanted)
        turns = [
            [measured(one, truth, run.layer_width) for one in (tuned.case, best)] for _ in range(3)
        ]
        outcome = outcome._replace(
            work_ratio=statistics.median(a.work / b.work for a, b in turns),
            time_ratio=statistics.median(a.seconds / b.seconds for a, b in turns),
        )
    figures = (
        f"{tuned.error:9.1e}{ours.error:9.1e}{outcome.work_ratio:6.1f}{outcome.time_ratio:6.1f}"
    )
    print(f"{line}{figures}  {tuned.changes}", flush=True)
    return outcome


def report(outcomes: list[Outcome]) -> bool:
    """Print the figures, and return whether the goals are met."""
    accepted = [one for one in outcomes if not math.isnan(one.true_error)]
    true = sum(one.true_error <= 2 * one.wanted for one in accepted)
    smooth = [one for one in outcomes if one.is_smooth]
    works = [one.work_ratio for one in smooth if one in accepted]
    times = [one.time_ratio for one in smooth if one in accepted]
    print(
        f"{len(accepted)} of {len(outcomes)} accepted, and {true} of those within twice the wanted "
        f"error (worst {max(one.true_error / one.wanted for one in accepted):.2g} times); "
        f"{sum(one.needs_finer_reference for one in accepted)} needed a finer reference. "
        f"{len(works)} of the {len(smooth)} smooth ones accepted. Against the cheapest, their work "
        f"is {statistics.median(works):.2f} in the median and {max(works):.1f} at most, and their "
        f"time {statistics.median(times):.2f} and {max(times):.1f}."
    )
    return (
        true >= FEWEST_TRUE * len(accepted)
        and len(works) >= FEWEST_ACCEPTED * len(smooth)
        and max(statistics.median(works), statistics.median(times)) <= MOST_COST
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--problems", type=int, default=40, help="every tenth is 2-D")
    parser.add_argument("--walltime", default="2m", help="for each tuning")
    parser.add_argument("--out", type=Path, default=Path("runs/survey"))
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    options.out.mkdir(parents=True, exist_ok=True)
    drawn = list(draw(options.seed, rounds=6 * math.ceil(options.problems / 70)))
    lines, planes = ([one for one in drawn if one[0].dimensions == d] for d in (1, 2))
    chosen = [
        planes[3 * (index // 10) % len(planes)] if index % 10 == 9 else lines[index]
        for index in range(options.problems)
    ]
    if comm.rank == 0:
        print(f"{'problem':<18}{'wanted':>7}{'±':>9}{'took':>7}{'claim':>9}{'true':>9}  work  time")
    outcomes = []
    for index, (problem, runs) in itertools.islice(enumerate(chosen), comm.rank, None, comm.size):
        name, truth = (
            f"{index} {problem.family} {problem.dimensions}-D",
            Truth(problem, options.out),
        )
        outcomes += [outcome_of(name, runs[0], truth, one, options.walltime) for one in WANTED]
    outcomes = comm.allreduce(outcomes)
    if comm.rank == 0:
        for wanted in WANTED:
            print(f"At {wanted:g}: ", end="")
            report([one for one in outcomes if one.wanted == wanted])
        print("In all: ", end="")
        sys.exit(0 if report(outcomes) else 1)


if __name__ == "__main__":
    main()
