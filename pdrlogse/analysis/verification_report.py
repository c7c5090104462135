"""What `verify` prints."""

import math

from pdrlogse.analysis.verification import Finding, Verification
from pdrlogse.errors import RunError

ROUND_OFF = 1e-11  # as it adds up over a run

_CAUSES = {
    "step": "The step limits",
    "points": "The points limit",
    "box": "The box limits",
    "history": "The settings that the run had before a restart limit",
}


def publish(verification: Verification) -> None:
    """Print the findings as they come. Collective."""
    case, findings = verification.case, []
    points = " × ".join(map(str, case.grid.points))
    print(
        f"Relative L² errors of {case.scheme.name} on {points} points at t = {verification.time:g}"
    )
    print(f"{'from':<9}{'error':<10}measured against")
    for finding in verification.findings():
        error = "unknown" if math.isnan(finding.error) else f"{finding.error:.1e}"
        print(f"{finding.source:<9}{error:<10}{finding.rerun}", flush=True)
        findings.append(finding)
    for warning in verification.warnings:
        print(f"Warning ({warning['kind']}): {warning['message']}")
    if failed := [finding.source for finding in findings if math.isnan(finding.error)]:
        raise RunError(f"The error from the {' and the '.join(failed)} is unknown, as said above.")
    print(verdict(findings))


def total_error(findings: list[Finding]) -> float:
    return math.hypot(*(finding.error for finding in findings))


def verdict(findings: list[Finding]) -> str:
    worst, total = max(findings, key=lambda finding: finding.error), total_error(findings)
    if total < ROUND_OFF:
        return f"The error is about {total:.1e}, which is round-off."
    size = f"about {total:.1e}" if total < 0.3 else "as large as the field"
    return f"The error is {size}. {_CAUSES[worst.source]} the accuracy. {worst.advice}"
