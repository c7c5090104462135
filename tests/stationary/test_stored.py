"""The modes and the branch in tests/data, which every later release must open and go on with."""

import shutil

import pytest
from support.processes import ROOT

import pdrlogse

DATA = ROOT / "tests/data/stationary"


def test_stored_modes_are_drawn_and_start_a_run():
    modes = DATA / "modes.h5"
    assert list(pdrlogse.plot(modes)) == ["modes", "mode-1"]
    initial = {"file": str(modes), "mode": 1, "perturbation": "0.1 * mode"}
    with pdrlogse.Simulation(pdrlogse.load_case(DATA / "case.toml", {"initial": initial})) as start:
        assert start.mass == pytest.approx(1.01)
    assert pdrlogse.stability(modes, modes=1, quiet=True).frequency[1] == pytest.approx(2, abs=1e-4)


def test_stored_branch_goes_on():
    shutil.copytree(DATA / "branch", "branch")
    options = {"mass": 1, "walltime": 0.01, "quiet": True}
    curve = pdrlogse.branch(DATA / "case.toml", "equation.lambda", -2, "branch", **options)
    assert (curve.sizes["point"], curve.value[0], curve.growth_rate.max()) == (3, -1, 0)
