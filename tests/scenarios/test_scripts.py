"""The paper's reproduction, and the traffic that the scaling model rests on."""

from pathlib import Path

import pytest
from benchmarks import traffic
from support.folders import contents
from support.processes import ROOT, command, finish, kill, started, wait_for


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
    assert len(list(out.glob("figures/*/drifts.png"))) == 7


@pytest.mark.timeout(900)
def test_traffic_of_a_step_on_2_to_64_ranks():
    counted = traffic.count()
    assert list(counted) == [2, 4, 8, 16, 32, 64]
    for ranks, row in counted.items():
        assert row == {
            "transposes": 8,
            "messages": 8 * (ranks - 1),
            "bytes": 16 * 16 * 512**2 * (ranks - 1) // ranks**2,
            "allreduces": 3,
            "other calls": 0,
        }
