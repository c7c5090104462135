"""Notes on settings that are valid, but do not do what they seem to. Each is filed by its key."""

from collections.abc import Collection

from pdrlogse.case.schema import (
    Case,
    SchemeSection,
    default_snapshot_interval,
    default_width,
    has_noise,
)

OUT_OF_SIGHT = 6  # widths from the box, beyond which a Gaussian adds nothing to it


def notes_by_key(case: Case) -> dict[str, str]:
    return case._provenance.notes


def notes_of(case: Case) -> list[str]:
    return [f"Note: {key} {note}" for key, note in notes_by_key(case).items()]


def without_effect(
    scheme: SchemeSection, case: Case, changed: Collection[str], unused_parameters: list[str]
) -> dict[str, str]:
    """`scheme` is the section as it was given, and `changed` has the keys of the overrides."""
    causes = {f"parameters.{name}": "no other key uses it" for name in unused_parameters}
    for key in ("sweeps", "start"):
        if getattr(scheme, key) and not scheme.stages:
            causes[f"scheme.{key}"] = (
                f"only the SVM schemes use it, and the scheme is {scheme.name}"
            )
    if case.grid.halo and case.grid.strips == 1:
        causes["grid.halo"] = "with grid.strips = 1 there are no cuts"
    if not case.equation.lambda_:
        cause = "with lambda = 0 there is no logarithm"
        if "equation.epsilon" in changed:  # every case has to have the key
            causes["equation.epsilon"] = cause
        if case.equation.regularization != "shift":
            causes["equation.regularization"] = cause
    elif not case.equation.epsilon and case.equation.regularization != "shift":
        causes["equation.regularization"] = "with epsilon = 0 there is no regularization"
    if case.equation.regularization_degree and case.equation.regularization != "local":
        causes["equation.regularization_degree"] = "only the local regularization has a degree"
    if case.initial and case.initial.seed is not None and not has_noise(case):
        causes["initial.seed"] = "the initial data have no noise"
    for index, gaussian in enumerate((case.initial and case.initial.gaussians) or ()):
        reach = OUT_OF_SIGHT * (gaussian.width or 0)
        axes = zip(gaussian.center or (), case.grid.bounds, strict=True)
        if not all(low - reach < center < high + reach for center, (low, high) in axes):
            causes[f"initial.gaussians.{index}"] = "it lies outside grid.bounds"
    return {key: f"has no effect: {cause}." for key, cause in causes.items()}


def left_behind(saved: Case, case: Case, file: str) -> dict[str, str]:
    """The defaults that a saved case spells out, and that overrides would otherwise have moved."""
    notes = {}

    def check(key: str, value: float | None, old: float, new: float, leader: str) -> None:
        if value == old != new:
            notes[key] = (
                f"stays {old:g}, because {file} sets it explicitly. Set it to none to get the "
                f"default for the new {leader}, which is {new:g}."
            )

    intervals = default_snapshot_interval(saved), default_snapshot_interval(case)
    check("output.snapshot_every", case.output.snapshot_every, *intervals, "time.end")
    widths = default_width(saved), default_width(case)
    leader = "dispersion" if saved.equation.lambda_ == case.equation.lambda_ else "lambda"
    if saved.equation.dispersion_order != case.equation.dispersion_order:
        leader = "fractional_order"
    for index, gaussian in enumerate((case.initial and case.initial.gaussians) or ()):
        check(f"initial.gaussians.{index}.width", gaussian.width, *widths, f"equation.{leader}")
    return notes
