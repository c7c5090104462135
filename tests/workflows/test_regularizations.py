"""`converge` compares the regularizations as ε falls."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import line

import pdrlogse
from pdrlogse.cli.converge import command


def test_orders_of_the_solution_and_of_the_energy():
    """The expected orders are those of a run with a fifth of the step."""
    case = pdrlogse.load_case("accuracy-1d", {"time.step": 0.01})
    names = ["shift", "square", "local"]
    table = pdrlogse.converge(
        case, vary="epsilon", regularizations=names, values=[1e-3, 1e-4], quiet=True
    )
    assert table.error.dims == ("scheme", "regularization", "epsilon")
    last = table.sel(scheme="svm4", regularization=names, epsilon=1e-4)
    assert last.order.values == pytest.approx([1, 1.21, 1.16], abs=0.02)
    assert last.energy_order.values == pytest.approx([1.02, 1.81, 2.06], abs=0.02)
    # To first order the shift adds 4ε|u| to G, and |u| integrates to √2.
    assert last.energy_error[0] == pytest.approx(4e-4 * math.sqrt(2), rel=0.01)


def test_each_series_is_the_study_of_its_own_case():
    def study(degree, **options):
        changes = {"equation__regularization": "local", "equation__regularization_degree": degree}
        case = line(time__end=0.02, **changes)
        return pdrlogse.converge(
            case, vary="epsilon", levels=2, reference="fine", quiet=True, **options
        )

    table = study(3, schemes="svm4,strang", regularizations="Local, local:2,local")
    assert list(table.regularization) == ["local", "local:2"]
    for scheme, name, degree in (("strang", "local", 3), ("svm4", "local:2", 2)):
        alone = study(degree, schemes=scheme)
        assert list(alone) == ["error", "order", "reference_error", "limited"]
        assert list(table.error.sel(scheme=scheme, regularization=name)) == list(alone.error[0])


def test_command_prints_and_writes_the_comparison(capsys):
    options = {"regularizations": ["shift,local"], "values": "1e-2,1e-9", "out": Path("out")}
    command("accuracy-1d", "epsilon", settings=["time.end=0.025"], **options)
    heading, *printed = (row.split() for row in capsys.readouterr().out.splitlines()[1:6])
    assert " ".join(heading) == "scheme regularization epsilon error order energy error order"
    table = np.genfromtxt("out/convergence.csv", delimiter=",", names=True, dtype=None)
    assert list(table["regularization"]) == [row[1] for row in printed]
    assert list(table["regularization"]) == ["shift", "shift", "local", "local"]
    assert printed[2][3:] == [f"{table[name][2]:.3e}" for name in ("error", "energy_error")]
    # The last energy error is round-off, and has no order.
    assert list(np.isnan(table["energy_order"])) == [True, False, True, True]
    assert Path("out/convergence.png").exists()


@pytest.mark.parametrize(
    ("changes", "vary", "names", "message"),
    [
        ({}, "step", "local", "varies the step. Give `vary='epsilon'`"),
        ({}, "epsilon", "shift,cubic", "must be one of shift, square, local, not 'cubic'"),
        ({}, "epsilon", "square:3", "Write square instead of square:3"),
        ({}, "epsilon", "local:1", "a whole number from 2 to 100"),
        ({}, "epsilon", "local:", "a whole number from 2 to 100"),
        ({"equation__lambda": 0}, "epsilon", "local", "there is no logarithm"),
        ({"equation__regularization_degree": 4}, "epsilon", "local", "write local:4 in"),
    ],
)
@pytest.mark.filterwarnings("ignore:Note")
def test_comparisons_without_a_meaning_are_refused(changes, vary, names, message):
    with pytest.raises(pdrlogse.InputError, match=message):
        pdrlogse.converge(line(**changes), vary=vary, regularizations=names)
