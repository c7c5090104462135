"""Headers, numbers and faults in text files."""

import re
from pathlib import Path

import numpy as np
import pytest
from array_files import U, X, offered, reading
from hypothesis import given, settings
from hypothesis import strategies as st

from pdrlogse.errors import InputError

COLUMNS = {"j": np.arange(32), "x": X, "re": U.real, "im": U.imag, "abs": abs(U)}
COLUMNS |= {"arg": np.angle(U), "deg": np.angle(U, deg=True), "j+1": np.arange(1, 33)}


def lines_of(columns, separator=" "):
    rows = zip(*(COLUMNS[name].tolist() for name in columns.split()), strict=True)
    return [separator.join(map(repr, row)) for row in rows]


def written(*lines, file="u.txt"):
    Path(file).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return file


def test_account():
    file = written("# z amplitude phase", *lines_of("x abs arg"), file="polar.dat")
    assert reading(file).account == (
        "initial.file: read polar.dat's columns z as x, amplitude as |u| and phase as arg u."
    )
    assert reading(written(*lines_of("x re im"))).account == (
        "initial.file: read u.txt's columns 1 as x, 2 as Re u and 3 as Im u."
    )


@pytest.mark.parametrize(
    ("header", "columns", "separator"),
    [
        ("# x Re u Im u", "x re im", " "),
        ("# columns are im, x and re", "im x re", " "),
        ("x/L,Re(E)/E0,Im(E)/E0", "x re im", ","),
        ("x,re,im\nm,V,V", "x re im", ","),
        ("x,amplitude,phase\nm,V,deg", "x abs deg", ","),
        ("x re im\n# initial field data", "x re im", " "),
        ("tau;re;im", "x re im", ";"),
        ("Var1,Var2,Var3", "x re im", ","),
        ("| x | re | im |\n|---|---|---|", "x re im", "|"),
        ("# Created by MATLAB", "x re im", " "),
        ("# Time step 5", "x re im", " "),
        ("# gaussian wave packet", "x re im", " "),
        ("# amplitude = 1, phase = 2", "x re im", " "),
        (",x,re,im", "j x re im", ","),
        (",0,1,2", "j x re im", ","),
        ("im,re,x,", "im re x j", ","),
        ("Run 7,,\nx,re,im,remark", "x re im", ","),
        ("index,re,im", "j re im", ","),
        ('"x" "re" "im"', "j+1 x re im", " "),
        ("", "j+1 x re im", " "),
    ],
)
def test_headers_titles_and_index_columns(header, columns, separator):
    edge = "|" * (separator == "|")
    lines = [edge + line + edge for line in lines_of(columns, separator)]
    assert reading(written(header, *lines)).gives(U)


@pytest.mark.parametrize(
    ("header", "columns"), [(",x,psi", "j x re"), ("", "j x re"), ("x,y,note", "x re"), ("", "re")]
)
def test_real_data(header, columns):
    assert reading(written(header, *lines_of(columns, ","))).gives(U.real)
    assert reading("u.txt:u").gives(U.real)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("# one other", "x abs", "'other' does not say"),
        ("# brightness", "abs", "'brightness' does not say"),
        ("# x optical brightness", "x abs", "but there are 2 columns"),
        ("", "x abs j arg", "4 columns without names"),
    ],
)
def test_unknown_headers_are_not_guessed(header, columns, message):
    first, *_ = offered(written(header, *lines_of(columns)), message)
    assert np.array_equal(first.values.real, abs(U))


def test_columns_by_number_in_a_file_of_any_name():
    written(*lines_of("arg j abs x"), file="fort.10")
    assert reading("fort.10:x=4,abs=3,phase=1").gives(U)
    with pytest.raises(InputError, match=r"x\[0\] is 0"):
        reading("fort.10:x=2,u=3")


def test_the_header_0_of_pandas_does_not_shift_the_field():
    with pytest.raises(InputError, match=r"line 1: 0 may be .* the header"):
        reading(written("0", *lines_of("abs")))


def fortran(number):
    return re.sub(r"E([+-]\d{3})", r"\1", f"{number:.17E}")


LITERALS = {
    "NumPy": lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)",
    "old NumPy": lambda z: f" ({z.real:.18e}+{z.imag:.18e}j)",
    "Python": repr,
    "MATLAB": lambda z: f"{z.real:.17g}{z.imag:+.17g}i",
    "MATLAB's display": lambda z: f"{z.real:.17e} {'+-'[z.imag < 0]} {abs(z.imag):.17e}i",
    "Julia": lambda z: f"{z.real!r} {'+-'[z.imag < 0]} {abs(z.imag)!r}im",
    "Fortran": lambda z: f"( {fortran(z.real)}, {fortran(z.imag)})",
    "C++": lambda z: f"({z.real!r},{z.imag!r})",
}


@pytest.mark.parametrize("writer", LITERALS)
@pytest.mark.parametrize("separator", [None, " ", ",", "\t", ";"])
def test_complex_literals(writer, separator):
    values = [1e-112 - 2e-113j, 3j, 1.0 - 112j, *U[3:].tolist()]
    starts = [f"{x}{separator}" if separator else "" for x in X]
    lines = [start + LITERALS[writer](z) for start, z in zip(starts, values, strict=True)]
    assert reading(written(*lines)).values.tolist() == values


def test_savetxt_makes_x_complex_too():
    np.savetxt("u.txt", np.c_[X, U])
    assert reading("u.txt").gives(U)


def test_fortran_drops_the_e_of_a_long_exponent():
    values = [1e-112, -2.5e-300, 1e100, *U.real[3:]]
    lines = [f"{fortran(x)} {fortran(u)}" for x, u in zip(X, values, strict=True)]
    assert lines[2].endswith("+100")
    assert reading(written(*lines)).values.tolist() == values


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "#WERT!", "Err:502"])
@pytest.mark.parametrize(("columns", "column"), [("x re im", 1), ("x re im", 3), ("re", 1)])
@pytest.mark.parametrize("row", [0, 7])
def test_error_cells_are_named_with_their_line(cell, columns, column, row):
    rows = [line.split() for line in lines_of(columns)]
    rows[row][column - 1] = cell
    message = f"line {row + 2}: column {column} holds the spreadsheet error {cell.upper()}"
    with pytest.raises(InputError, match=re.escape(message)):
        reading(written(columns.replace(" ", ","), *map(",".join, rows)))


def test_error_cells_in_other_columns_and_comments_do_no_harm():
    lines = [f"#N/A,{line} #NOTE" for line in lines_of("x re im", ",")]
    assert reading(written("#TITLE", "ratio,x,re,im", *lines)).gives(U)


@settings(max_examples=200)
@given(st.text("x re,im;01.-+ej()[]#|=\n\t", max_size=14), st.sampled_from([0, 1, 32]))
def test_any_stray_text_gives_a_field_or_a_message_about_it(text, place):
    lines = lines_of("x re im", ",")
    lines.insert(place, text)
    try:
        assert reading(written(*lines)).values.shape == U.shape
    except InputError as error:
        assert "cannot be read as" not in str(error)
