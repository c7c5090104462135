"""Pictures of a stationary state's modes, and of a branch of such states."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pdrlogse.errors import InputError
from pdrlogse.postprocess.pictures.picture import Picture
from pdrlogse.postprocess.pictures.quantities import DENSITY, Quantity, Scale, height_over_width
from pdrlogse.postprocess.pictures.view import MARGIN, edges_of
from pdrlogse.spelling import option
from pdrlogse.storage.branches import FOLD, STABILITY_CHANGE

FAINT = 0.02  # of the largest size, where a mode's picture is cropped
STABLE, UNSTABLE = "tab:blue", "tab:red"

_DENSITY_CHANGE = Quantity(r"$\delta|u|^2$", np.real, degree=1, is_signed=True)
_MODE_SIZE = Quantity(r"$\sqrt{|a|^2 + |b|^2}$", np.abs, degree=1)


def mode_pictures(modes: xr.Dataset, numbers: list[float]) -> Iterator[tuple[str, Picture]]:
    """Their frequencies, and the shapes of some; by default of the first that is no symmetry's."""
    count = modes.sizes["mode"]
    if wrong := [one for one in numbers if one not in modes["mode"].values]:
        raise InputError(f"{option('mode')} must be from 0 to {count - 1}, not {wrong[0]:g}.")
    yield "modes", _frequencies(modes)
    for number in numbers or modes["mode"].values[modes["symmetry"].values == ""][:1]:
        yield f"mode-{int(number)}", _shape(modes.sel(mode=int(number)))


def _frequencies(modes: xr.Dataset) -> Picture:
    """With the mirror images −ω, ω̄ and −ω̄, which belong to the same modes."""
    omega, figure = modes["frequency"].values, Picture((7, 3.8), layout="constrained")
    axes, is_symmetry = figure.subplots(), modes["symmetry"].values != ""
    is_negative = modes["energy_sign"].values < 0
    for label, chosen, style in (
        ("growing", omega.imag > 0, {"c": UNSTABLE, "marker": "o"}),
        ("oscillating", ~(is_symmetry | is_negative | (omega.imag > 0)), {"c": STABLE}),
        ("negative energy", is_negative, {"c": "tab:green", "marker": "v"}),
        ("symmetry", is_symmetry, {"c": "black", "marker": "+", "ms": 10}),
        ("warning", modes["warnings"].values != "", {"c": "tab:orange", "ms": 11, "mfc": "none"}),
    ):
        if chosen.any():
            images = np.concatenate([omega[chosen], -omega[chosen]])
            images = np.concatenate([images, images.conj()])
            look: dict[str, Any] = {"marker": "o", "ms": 5, "ls": "none", "label": label, **style}
            axes.plot(images.real, images.imag, **look)
    for number, value in zip(
        modes["mode"].values[omega.imag > 0][:8], omega[omega.imag > 0], strict=False
    ):
        place = (value.real, value.imag)
        axes.annotate(str(number), place, xytext=(5, 4), textcoords="offset points", size="small")
    growth = omega.imag.max()
    height = 1.3 * growth or 0.2 * abs(omega).max() or 1
    title = f"The largest growth rate is {growth:.5g}" if growth else "No mode grows"
    axes.set(xlabel=r"Re $\omega$", ylabel=r"Im $\omega$", ylim=(-height, height), title=title)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", fontsize="small")
    return figure


def _shape(mode: xr.Dataset) -> Picture:
    """In 3-D, on the plane across z that holds most of it."""
    omega = complex(mode["frequency"])
    title = rf"Mode {int(mode['mode'])}: $\omega = {omega.real:.5g}"
    title += (f" + {omega.imag:.5g}i$" if omega.imag else "$") + f" {mode['symmetry'].item()}"
    u, a, b = (mode[name].load() for name in "uab")
    size = np.sqrt(abs(a) ** 2 + abs(b) ** 2)
    fields = xr.Dataset({"u": u, "change": 2 * (u.conj() * (a + b.conj())).real, "size": size})
    if "z" in fields.dims:
        fields = fields.isel(z=int((fields["size"] ** 2).sum(("x", "y")).values.argmax()))
        title += f", at $z = {float(fields['z']):.4g}$"
    fields = _cropped(fields)
    shown = {DENSITY: abs(fields["u"]) ** 2, _DENSITY_CHANGE: fields["change"]}
    shown[_MODE_SIZE] = fields["size"]
    figure = _images(shown) if "y" in fields.dims else _curves(shown)
    figure.suptitle(title)
    return figure


def _cropped(fields: xr.Dataset) -> xr.Dataset:
    state, mode = abs(fields["u"]), fields["size"]
    is_lit = (state >= FAINT * state.max()) | (mode >= FAINT * mode.max())
    cuts = {}
    for axis in fields.dims:
        lit = np.flatnonzero(is_lit.any([other for other in fields.dims if other != axis]))
        margin = 2 + int(MARGIN * np.ptp(lit))
        cuts[axis] = slice(max(lit[0] - margin, 0), lit[-1] + margin + 1)
    return fields.isel(cuts)


def _curves(shown: dict[Quantity, xr.DataArray]) -> Picture:
    figure = Picture((6, 5), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True)
    for axes, (quantity, values) in zip(panels, shown.items(), strict=True):
        axes.plot(values["x"], values, linewidth=1)
        axes.set(ylabel=quantity.label, xmargin=0)
    panels[-1].set_xlabel("$x$")
    return figure


def _images(shown: dict[Quantity, xr.DataArray]) -> Picture:
    edges = (edges_of(shown[DENSITY][axis].values) for axis in "xy")
    extent = tuple(line[end] for line in edges for end in (0, -1))
    figure = Picture((11, 1.0 + 2.5 * min(height_over_width(extent), 2)), layout="constrained")
    panels = figure.subplots(1, len(shown), sharey=True)
    for axes, (quantity, values) in zip(panels, shown.items(), strict=True):
        scale = Scale(quantity, [values.values], log=False)
        scale.show(axes, values.values, extent)
        scale.add_colour_bar(figure, [axes])
        axes.set_xlabel("$x$")
    panels[0].set_ylabel("$y$")
    return figure


def branch_picture(branch: xr.Dataset) -> Picture:
    if not branch.sizes["point"]:
        raise InputError(
            "The branch has no point yet. Try again once its first state has been computed."
        )
    mass = branch["mass"].values
    is_mass_free = branch.attrs["key"] != "mass" and np.ptp(mass) > 1e-9 * mass.max()
    labels = {"mass": "mass"} if is_mass_free else {"chemical_potential": r"$\mu$"}
    labels |= {"energy": "energy", "growth_rate": "growth rate"}
    figure = Picture((6.8, 6), layout="constrained")
    panels = figure.subplots(len(labels), sharex=True)
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        _draw_branch(axes, branch, name)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel(branch.attrs["key"])
    handles = {line.get_label(): line for line in panels[0].lines}
    figure.legend(handles.values(), handles, loc="outside right center", fontsize="small")
    return figure


def _draw_branch(axes: Axes, branch: xr.Dataset, name: str) -> None:
    x, y, events = branch["value"].values, branch[name].values, branch["event"].values
    is_unstable = (branch["growth_rate"].values[0] > 0) ^ (
        np.cumsum(events == STABILITY_CHANGE) % 2
    )
    for unstable, group in itertools.groupby(range(len(x)), is_unstable.__getitem__):
        first, *others = group
        part = slice(first, first + len(others) + 2)
        look = ("unstable", UNSTABLE, "--") if unstable else ("stable", STABLE, "-")
        label, colour, dashes = look
        axes.plot(x[part], y[part], c=colour, ls=dashes, marker=".", ms=3, lw=1.2, label=label)
    for label, chosen, colour, marker in (
        (FOLD, events == FOLD, "black", "o"),
        (STABILITY_CHANGE, events == STABILITY_CHANGE, "black", "s"),
        ("warning", branch["warnings"].values != "", "tab:orange", "x"),
    ):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], marker, c=colour, mfc="none", ms=6, label=label)
