"""Case files: what is understood, what is refused, and the round trip."""

import codecs
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdrlogse import InputError, load_case
from pdrlogse.case.loading import builtin_cases, parse_case, parse_settings
from pdrlogse.case.writing import to_toml

CLEAN = """\
[equation]
lambda = -1.0
epsilon = 1e-12
potential = "x**2 / 4"

[grid]
points = [512]
bounds = [[-16, 16]]

[time]
step = 0.025
end = 0.5

[scheme]
name = "svm4"

[[initial.gaussians]]
amplitude = "pi**-0.25"
center = [-2.5]
"""


def load(content):
    Path("case.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case("case.toml")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        ("# Schrödinger ±\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("end = 0.5", "end = 0.5  # время").encode("cp1251"),
        CLEAN.replace("[grid]", "[GRID]").replace("lambda", "Lambda").replace("svm4", "SVM4"),
        *(CLEAN.replace("[512]", count) for count in ("[512.0]", '["512"]', "512", "[2^9]")),
        *(CLEAN.replace("1e-12", small) for small in ("1d-12", "1.D-12", '"1d-12"')),
        *(CLEAN.replace("0.025", step) for step in ('"1/40"', "1/40", ".025")),
        CLEAN.replace("pi**-0.25", "PI^-0.25"),
        CLEAN.replace('"pi**-0.25"', "pi^(-1/4)"),
        CLEAN.replace('"svm4"', "svm4"),
        CLEAN.replace('"svm4"', "“svm4”"),
        CLEAN.replace("-1.0", "−1.0").replace("end = ", "end\u00a0=\u00a0"),
        CLEAN.replace("[[-16, 16]]", "[-16, 16]"),
        CLEAN.replace("[[initial.gaussians]]", "[initial.gaussians]"),
    ],
)
def test_other_spellings_give_the_clean_case(content):
    assert load(content) == load(CLEAN)


def test_defaults_are_filled_in():
    case = load(CLEAN.replace("-1.0", "-4"))
    gaussian = case.initial.gaussians[0]
    assert (gaussian.amplitude, gaussian.width, gaussian.wavevector) == (math.pi**-0.25, 0.5, (0,))
    assert (case.scheme.sweeps, case.output.snapshot_every) == (3, 0.05)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "epsilon",
            "epsilom",
            r"line 3: equation.epsilom: there is no such key. Did you mean epsilon\?",
        ),
        ("[grid]", "[gird]", r"Did you mean grid\?"),
        ("name =", "tolerance = 1e-3\nname =", r"Did you mean time.tolerance\?"),
        ("center", "centre", r"line 19: .*Did you mean center\?"),
        ("end = 0.5", "", "time.end: it is missing"),
        ("0.025", "true", "line 11: time.step: a number is needed"),
        ("0.025", "[1]", "a number is needed"),
        ("0.025", "0", "time.step: it must be positive"),
        ("0.025", "nan", "a finite number is needed"),
        ("0.025", "1e-30", "steps"),
        ("1e-12", "-1e-12", "equation.epsilon: it must be positive"),
        ("0.025", "0,025", "line 11: .*comma"),
        ("0.025", '"0,025"', "line 11: .*comma"),
        ("[-2.5]", "[-2,5]", "line 19: .*decimals are written with a point"),
        ("[512]", "[1,024]", "line 7"),
        ("[512]", "[512.5]", "a whole number"),
        ("[512]", "[512, 512]", "grid.bounds: it is 1-D, but grid.points is 2-D"),
        ("[512]", "[4, 4, 4, 4]", "one, two or three"),
        ("[[-16, 16]]", "[[16, -16]]", "lower bound first"),
        ("svm4", "svm5", "not one of svm2, svm4"),
        ("x**2 / 4", "y**2", "line 4: .*'y' is unknown"),
        ("pi**-0.25", "9**9**9", "not a finite number"),
        ("end = 0.5", "end = 0.5\nEnd = 1", "given twice"),
        ("end = 0.5", "end = 1e5\n[output]\nsnapshot_every = 0.1", "1e\\+06 snapshots"),
        ("[[initial.gaussians]]", '[initial]\nfile = "u.npy"\n[[initial.gaussians]]', "one of"),
        ("[time]", "[time", "line 10"),
        ("[512]", "[" * 5000, "TOML"),
    ],
)
def test_refusals_name_the_line_and_the_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(old, new))


def test_legacy_code_page_in_a_value_is_not_guessed():
    with pytest.raises(InputError, match=r"line 4.*UTF-8"):
        load(CLEAN.replace("x**2 / 4", "tròp.npy").encode("cp1252"))


def test_settings():
    settings = [
        "grid.points=[64,32]",
        "scheme.name=svm6",
        "time.step=1/80",
        "output.checkpoint_every=1:30:00",
        "initial.gaussians[1].center=[1, 2]",
        "equation.potential=max(x, y)",
    ]
    case = load_case("accuracy-2d", parse_settings(settings[:4]))
    assert (case.grid.points, case.time.step) == ((64, 32), 1 / 80)
    assert (case.scheme.name, case.scheme.sweeps) == ("svm6", 5)
    assert case.output.checkpoint_every == "1:30:00"
    days = load_case(case, parse_settings(["output.checkpoint_every=2-00"]))
    assert days.output.checkpoint_every == "2-00"
    case = load_case("pendulum-2d", parse_settings(settings[4:]))
    assert (case.initial.gaussians[1].center, case.equation.potential) == ((1, 2), "max(x, y)")
    assert load_case(case, parse_settings(["equation.potential=none"])).equation.potential is None


@pytest.mark.parametrize("setting", ["time.end", "=1", "time.end.x=1", "grid.points.7=1", "time=3"])
def test_bad_settings(setting):
    with pytest.raises(InputError):
        load_case("pendulum-2d", parse_settings([setting]))


def test_unknown_case_suggests_the_nearest():
    with pytest.raises(InputError, match=r"Did you mean pendulum-2d\?"):
        load_case("pendulum2d")


def test_paths_are_relative_to_the_case_file(tmp_path):
    Path("sub").mkdir()
    Path("sub/case.toml").write_text(CLEAN.replace("x**2 / 4", "v.h5:/trap"))
    case = load_case("sub/case.toml", {"initial.file": "u.npy"})
    assert case.equation.potential == f"{tmp_path}/sub/v.h5:/trap"
    assert case.initial.file == f"{tmp_path}/u.npy"


@pytest.mark.parametrize("name", builtin_cases())
def test_built_in_cases_survive_the_round_trip(name):
    assert parse_case(to_toml(load_case(name)), name) == load_case(name)


@st.composite
def cases(draw):
    number, positive = st.floats(-1e6, 1e6), st.floats(1e-3, 10)
    dimensions = draw(st.integers(1, 3))
    vector = st.lists(number, min_size=dimensions, max_size=dimensions)
    gaussian = st.fixed_dictionaries({}, optional={"amplitude": number, "center": vector})
    name = st.text(st.characters(codec="utf-8", exclude_characters="\0\ufffd"), max_size=20)
    initial = st.one_of(
        st.fixed_dictionaries({"gaussians": st.lists(gaussian, min_size=1, max_size=3)}),
        st.fixed_dictionaries({"file": name.map("/data/{}.npy".format)}),
        st.just({"expression": "exp(-x^2\n + 1i*x)"}),
    )
    return {
        "equation": {"lambda": draw(number), "epsilon": draw(st.floats(1e-100, 1))},
        "grid": {
            "points": [draw(st.integers(2, 10**6)) for _ in range(dimensions)],
            "bounds": [[low, low + draw(positive)] for low in draw(vector)],
        },
        "time": {"step": draw(positive), "end": draw(positive)},
        "scheme": {"name": draw(st.sampled_from(["svm2", "svm8", "ieq4", "split4"]))},
        "initial": draw(initial),
        "output": {"checkpoint_every": draw(positive | st.sampled_from(["90s", "1-00:00:00"]))},
    }


@given(cases())
def test_any_case_survives_the_round_trip(tables):
    case = load_case(tables)
    assert parse_case(to_toml(case), "text") == case


@given(st.data())
def test_damaged_text_is_a_case_or_an_input_error(data):
    at = data.draw(st.integers(0, len(CLEAN)))
    text = CLEAN[:at] + data.draw(st.text("[]{}=,.\"'#\n 1x-\\", max_size=4)) + CLEAN[at + 1 :]
    try:
        case = parse_case(text, "text")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert parse_case(to_toml(case), "text") == case
