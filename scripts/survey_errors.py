"""How well warnings, the estimate of the time error and `verify` tell a run's true error.

.venv/bin/python scripts/survey_errors.py [--seed N] [--rounds N] [--family NAME]... [--out DIR]

It makes random runs on one rank, and measures each against a reference in plain NumPy. The
references take most of the time, and are kept in DIR. So is the case of each run that is wrong
without a warning. The exit status is 1 if a goal is missed.
"""

import argparse
import math
import re
import shutil
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from support.folders import final_field
from survey.draws import FAMILIES, Run, draw
from survey.truth import Truth

import pdrlogse
from pdrlogse.case.loading import parse_settings
from pdrlogse.storage.folder import RunFolder
from pdrlogse.workflows.accuracy.verification import Verification, total_error

WRONG, RIGHT = 1e-2, 1e-4
MOST_FALSE_ALARMS, FEWEST_VERIFIED = 0.05, 0.95
MOST_STEPS = 10**6  # advice that needs more counts as a failure


class Outcome(NamedTuple):
    error: float
    uncertainty: float  # of `error`, as the reference is not exact
    warned: list[str]
    estimated: float  # the time error
    verified: dict[str, float]  # by source, and in "all"
    advice_works: bool | None  # None if the step was not warned of


def outcome_of(run: Run, truth: Truth, folder: Path) -> Outcome:
    case = pdrlogse.load_case(run.settings)
    result = pdrlogse.run(case, folder, overwrite=True, quiet=True)
    error = truth.error_of(final_field(folder), round(case.grid.bounds[0][1]), run.layer_width)
    findings = list(Verification(case, MPI.COMM_WORLD, RunFolder(folder)).findings())
    verified = {one.source: one.error for one in findings} | {"all": total_error(findings)}
    messages = {warning["kind"]: warning["message"] for warning in result.warnings}
    advice_works = _step_passes(case, messages["step"]) if "step" in messages else None
    estimated = result.time_error
    return Outcome(error, truth.uncertainty, list(messages), estimated, verified, advice_works)


def _step_passes(case: pdrlogse.Case, message: str) -> bool:
    """Whether the settings that a warning advises make it go away."""
    advised = parse_settings(re.findall(r"\w+\.\w+ = [\w.-]*\w", message.rpartition("Set ")[2]))
    case = pdrlogse.load_case(case, advised)
    if case.time.end > MOST_STEPS * case.time.step:
        return False
    with pdrlogse.Simulation(case) as simulation:
        simulation.advance()
    return all(warning["kind"] != "step" for warning in simulation.warnings)


def report(outcomes: list[Outcome], stopped: int) -> bool:
    """Print the figures, and return whether the goals are met."""
    wrong = [one for one in outcomes if one.error > WRONG]
    right = [one for one in outcomes if one.error < RIGHT]
    silent, alarms = sum(not one.warned for one in wrong), sum(bool(one.warned) for one in right)
    middle = [one for one in outcomes if 1e-8 < one.error < 0.1]
    verified = sum(1 / 3 <= one.verified["all"] / one.error <= 3 for one in middle)
    uncertain = sum(one.error < 3 * one.uncertainty for one in middle)
    by_step = [one for one in middle if one.verified["step"] > 0.9 * one.verified["all"]]
    ratios = np.percentile([one.estimated / one.error for one in by_step] or math.nan, [5, 50, 95])
    advised = [one.advice_works for one in outcomes if one.advice_works is not None]
    print(f"{len(outcomes)} runs ended, and {stopped} more were refused or failed with a message.")
    print(f"Over {WRONG:g} wrong: {len(wrong)}, of which silent: {silent}")
    worst = max((one.error for one in outcomes if not one.warned), default=math.nan)
    print(f"Worst silent run: {worst:.1e}")
    print(f"Below {RIGHT:g}: {len(right)}, of which warned: {alarms}")
    for kind, count in Counter(kind for one in right for kind in one.warned).most_common():
        print(f"  {kind}: {count}")
    print(f"From 1e-8 to 0.1: {len(middle)}, of which verify is within a factor of 3: {verified}")
    print(f"  Of those {len(middle)}, within 3 times the reference's own uncertainty: {uncertain}")
    print(
        f"Estimate over error in the {len(by_step)} that the step limits, at 5, 50 and 95 %:",
        end="",
    )
    print(*(f" {ratio:.2g}" for ratio in ratios))
    print(f"Warned of the step: {len(advised)}, of which the advice fixes: {sum(advised)}")
    few_alarms = alarms <= MOST_FALSE_ALARMS * len(right)
    return not silent and few_alarms and verified >= FEWEST_VERIFIED * len(middle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=6, help="of 126 runs each")
    parser.add_argument("--family", action="append", choices=FAMILIES, help="only these")
    parser.add_argument("--out", type=Path, default=Path("runs/survey"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    outcomes, stopped = [], 0
    print(f"{'problem':<24}{'scheme':<8}{'error':>9}{'±':>9}{'verify':>9}{'estimate':>9}  warnings")
    for problem, runs in draw(options.seed, options.rounds, options.family or FAMILIES):
        truth = Truth(problem, options.out)
        for run in runs:
            name = f"{problem.family} {problem.dimensions}-D"
            print(f"{name:<24}{run.settings['scheme']['name']:<8}", end="")
            try:
                outcomes.append(one := outcome_of(run, truth, options.out / "run"))
            except (pdrlogse.InputError, pdrlogse.RunError) as error:
                stopped += 1
                print(f"  {error}", flush=True)
            else:
                figures = (one.error, one.uncertainty, one.verified["all"], one.estimated)
                print("".join(f"{x:9.1e}" for x in figures), "", *one.warned, flush=True)
                if one.error > WRONG and not one.warned:
                    kept = options.out / f"silent-{options.seed}-{len(outcomes)}.toml"
                    shutil.copy(RunFolder(options.out / "run").case_file, kept)
                    print(f"  Wrong without a warning: pdrlogse verify {kept}", flush=True)
    sys.exit(0 if report(outcomes, stopped) else 1)


if __name__ == "__main__":
    main()
