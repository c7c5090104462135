"""pdrlogse info"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pdrlogse.cli.common import serial


def command(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="DIR|FILE",
            help="The folder of a run, a sweep or a branch, or an HDF5 file: a snapshot, a "
            "checkpoint or a stationary state.",
        ),
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the information as JSON, for use in scripts.")
    ] = False,
) -> None:
    """Show the status of a run, a sweep or a branch.

    It prints the status, the progress and any warnings. For a run, it also prints the drifts of
    mass and energy and the checkpoints. For an HDF5 file, it verifies the checksums. It changes
    nothing, so it is safe to use while a job is running.
    """
    serial()
    from pdrlogse.postprocess.summary import summarise, summarise_branch, summarise_sweep
    from pdrlogse.storage.folder import holds_branch, holds_sweep

    if holds_sweep(path):
        facts, lines = summarise_sweep(path), _lines_of_a_sweep
    elif holds_branch(path):
        facts, lines = summarise_branch(path), _lines_of_a_branch
    else:
        facts, lines = summarise(path), _lines
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for label, text in lines(facts):
        print(f"{label:<12}{text}")


def _state(facts: dict[str, Any]) -> tuple[str, str]:
    return "state", facts["state"] + f" ({facts['reason']})" * bool(facts["reason"])


def _lines_of_a_sweep(facts: dict[str, Any]) -> list[tuple[str, str]]:
    from pdrlogse.sweeps.variations import listed

    return [
        ("path", facts["path"]),
        _state(facts),
        *(("varied", listed(key, labels)) for key, labels in facts["varied"].items()),
        ("runs", ", ".join(f"{count} {state}" for state, count in facts["runs"].items())),
        *(("warning", text) for text in facts["warnings"]),
        *(("failed", text) for text in facts["failures"]),
    ]


def _lines_of_a_branch(facts: dict[str, Any]) -> list[tuple[str, str]]:
    followed = f"{facts['key']} from {facts['first']:g} towards {facts['end']:g}"
    return [
        ("path", facts["path"]),
        _state(facts),
        ("branch", f"{followed}, {facts['points']} points"),
        *(("found", text) for text in facts["events"]),
        *(("warning", text) for text in facts["warnings"]),
    ]


def _lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [("path", facts["path"])]
    if "state" in facts:
        lines.append(_state(facts))
    if case := facts["case"]:
        points = " × ".join(map(str, case["grid"]["points"]))
        lines.append(("case", f"{case['scheme']['name']} on {points} points"))
    if "residual" in facts:
        mu = f"μ = {facts['chemical_potential']:.15g}"
        lines.append(("stationary", f"{mu}, residual {facts['residual']:.1e}"))
    else:
        progress = f"t = {facts['time']:g} of {facts['end']:g} ({facts['progress']:.0%})"
        lines.append(("progress", f"{progress}, step {facts['step']}"))
    if "state" in facts:
        drifts = f"mass {facts['max_mass_drift']:.1e}, energy {facts['max_energy_drift']:.1e}"
        lines.append(("drift", f"at most: {drifts}"))
        if facts["mass_balance"] is not None:
            rests = f"mass {facts['mass_balance']:.1e}, energy {facts['energy_balance']:.1e}"
            lines.append(("balance", f"current error: {rests}"))
        lines.append(("snapshots", str(facts["snapshots"])))
        for checkpoint in facts["checkpoints"]:
            about = checkpoint.get("problem") or f"t = {checkpoint['time']:g}"
            lines.append(("checkpoint", f"{checkpoint['file']}: {about}"))
    else:
        start = f"mass {facts['initial_mass']:.17g}, energy {facts['initial_energy']:.17g}"
        lines.append(("invariants", start))
        lines.append(("format", f"version {facts['format_version']}, checksums verified"))
    if facts["time_error"] is not None:
        lines.append(("time error", f"about {facts['time_error']:.0e} (estimated, relative L²)"))
    if facts["cut_error"]:
        lines.append(("cut error", f"about {facts['cut_error']:.0e} (estimated, relative L²)"))
    warnings = [f"from t = {one['time']:g}: {one['message']}" for one in facts["warnings"]]
    return lines + [("warning", text) for text in warnings]
