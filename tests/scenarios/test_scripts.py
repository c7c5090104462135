"""The paper's reproduction, and the traffic that the scaling model rests on."""

from pathlib import Path

import pytest
from benchmarks import scaling, traffic
from helpers import SMALL
from support.folders import contents
from support.processes import ROOT, command, finish, kill, started, wait_for


@pytest.mark.full
def test_quick_reproduction_resumes_after_a_kill():
    words = command("--quick", ranks=2, program=[ROOT / "scripts/reproduce_paper.py"])
    out = Path("runs/paper-quick")
    with started(words) as process:
        wait_for((out / "collision-1d").exists, timeout=200)
        kill(process)
    done = contents(out / "pendulum-1d")
    with started(words) as process:
        finish(process)
    assert contents(out / "pendulum-1d") == done
    results = (out / "results.md").read_text()
    assert "| SVM4, unweighted | 6.700e-06 | 4.19" in results
    assert "| IEQ4, unweighted | 6.793e-06 | 4.25" in results
    assert "| SVM4, by our inference | 2.29" in results
    assert len(list(out.glob("figures/*/drifts.png"))) == 7


def test_every_script_finds_what_it_imports():
    names = [path.stem for path in (ROOT / "scripts").glob("*.py")]
    words = command(program=("-c", f"import {', '.join(names)}"))
    with started(words, {"PYTHONPATH": str(ROOT / "scripts")}) as process:
        assert finish(process) == ""


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"time.tolerance": 1e-7, "equation.powers": {"coefficient": -0.01, "exponent": 2}},
        {"equation.potential": "x * t", "output.observables.q": "abs(u_x)"},
    ],
    ids=["plain", "adaptive, and may collapse", "driven, with an observable"],
)
def test_step_calls_allreduce_and_gathers_nothing(changes):
    placements = [traffic.Placement(3, 3, backend=name) for name in ("compiled", "mpi4py-fft")]
    compiled, plain = traffic.count_steps(placements, SMALL | changes)
    for counts in (compiled, plain):
        assert min(counts["reductions"]) >= 2
        assert not any(counts["gathers"] + counts["wildcards"] + counts["other calls"])
    assert min(compiled["messages"]) > 0 == max(compiled["transfers"])
    assert min(plain["transfers"]) > 0 == max(plain["messages"])
    assert changes or min(plain["transfers"]) == 16


@pytest.mark.full
@pytest.mark.timeout(900)
@pytest.mark.alone
def test_traffic_of_a_step_is_that_of_the_model():
    on_strips = [traffic.Placement(*pair, strips=pair[1]) for pair in ((2, 2), (8, 2), (16, 16))]
    counted = traffic.count([*traffic.PLACEMENTS[:4], traffic.Placement(16, 4), *on_strips])
    for placement in on_strips:
        row, shape = counted.pop(placement), tuple(traffic.LONG_BOX["grid.points"])
        modelled = scaling.strip_traffic(shape, placement.ranks, placement.strips)
        assert row["node's bytes"] == modelled.bytes_between == 2 * 3 * 16 * 64 * 32
        assert row["reductions"] == scaling.STRIP_REDUCTIONS
        assert (row["gathers"], row["wildcards"], row["other calls"]) == (0, 0, 0)
    assert counted[traffic.Placement(2, 2)]["bytes between"] == 16 * 16 * 512**2 // 4
    for placement, row in counted.items():
        modelled = scaling.traffic(traffic.POINTS, placement.ranks, placement.nodes)
        in_place = placement.shares_memory and placement.ranks > placement.nodes
        assert row["bytes between"] == modelled.bytes_between
        assert row["bytes within"] == (0 if in_place else modelled.bytes_within)
        assert row["messages"] == modelled.messages or not placement.shares_memory
        assert row["barriers"] == (scaling.BARRIERS if in_place else 0)
        assert (row["reductions"], row["other calls"]) == (scaling.REDUCTIONS, 0)
        assert (row["gathers"], row["wildcards"]) == (0, 0)
