"""Stepping time to an L² error of 1e-6 on `pendulum-2d` at t = 1."""

import math
import statistics

import numpy as np

from benchmarks.contenders import DEDALUS_PYTHON, Contender, has_dedalus, has_xmds, in_python, xmds

TARGET = 1e-6
ROUNDS = 5
SLOW = 10  # seconds; what takes longer is timed only once on each rank count
SCHEMES = {
    "svm4": {"name": "svm4"},
    "svm4 extrapolated": {"name": "svm4", "start": "extrapolated"},
    "svm6 extrapolated, K = 2": {"name": "svm6", "start": "extrapolated", "sweeps": 2},
    "split4": {"name": "split4"},
    "etd4": {"name": "etd4"},
    "strang": {"name": "strang"},
}


def entrants() -> dict[str, tuple[Contender, int]]:
    """Each with a first guess of its steps."""
    guesses = dict(zip(SCHEMES, (73, 84, 50, 60, 48, 780), strict=True))
    found = {
        name: (in_python("pdrlogse", {"scheme": SCHEMES[name]}), guesses[name]) for name in SCHEMES
    }
    found["svm4 in plain NumPy"] = in_python("numpy", {}), 73
    if has_xmds():
        found |= {"XMDS2 RK4": (xmds("RK4"), 118), "XMDS2 ARK45": (xmds("ARK45"), 11)}
    else:
        print("XMDS2 is skipped: xmds2 is not installed.")
    if has_dedalus():
        found["Dedalus RK443"] = in_python("dedalus", {}, DEDALUS_PYTHON), 205
    else:
        print("Dedalus is skipped: it is not installed here, nor for $DEDALUS_PYTHON.")
    return found


def fewest_steps(run: Contender, steps: int, truth: np.ndarray) -> tuple[int, float, float]:
    """Steps that end at most a tenth below the target, with their error and seconds."""
    enough = []
    for attempt in range(30):
        seconds, u = run(steps, 1)
        error = float(np.linalg.norm(u - truth)) / 16
        if error <= TARGET:
            enough.append((steps, error, seconds))
        if enough and (0.9 * TARGET <= error <= TARGET or attempt >= 5):
            break
        steps = math.ceil(steps * (error / TARGET / 0.97) ** (1 / 3))
    return min(enough)


def main() -> None:
    truth = in_python("pdrlogse", {"scheme.name": "svm6"})(500, 2)[1]
    runs = entrants()
    settled = {name: fewest_steps(run, guess, truth) for name, (run, guess) in runs.items()}
    times = {
        (name, ranks): [] for name in runs for ranks in (1, 2) if ranks == 1 or "NumPy" not in name
    }
    for _ in range(ROUNDS):
        for (name, ranks), seconds in times.items():
            steps, _, first = settled[name]
            if first < SLOW or not seconds:
                seconds.append(
                    first if first >= SLOW and ranks == 1 else runs[name][0](steps, ranks)[0]
                )
    median = {key: statistics.median(seconds) for key, seconds in times.items()}
    peers = [name for name in runs if name.startswith("XMDS2")] or ["svm4"]
    print(f"{'':26}{'steps':>6}{'error':>9}{'1 rank':>10}{'ratio':>7}{'2 ranks':>10}{'ratio':>7}")
    for name, (steps, error, _) in settled.items():
        line = f"{name:26}{'' if 'ARK' in name else steps:>6}{error:>9.1e}"
        for ranks in (1, 2):
            if seconds := median.get((name, ranks)):
                line += (
                    f"{seconds:>8.2f} s{seconds / min(median[peer, ranks] for peer in peers):>7.2f}"
                )
        print(line)
    print(f"Ratios are to the fastest of: {', '.join(peers)}.")


if __name__ == "__main__":
    main()
