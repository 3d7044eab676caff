"""The Nichols chart."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._drawing import AxesLike, draw
from .._numerics import checks
from .._numerics.arrays import Complexes
from ..analysis.family import is_flat_list
from ..analysis.nichols import NicholsData, nichols_response
from .canvas import DataPlot, arrow, axes_for
from .guides import GUIDE, clear_guides, draw_guides, label_frequencies
from .overlay import CurveLabels, Overlay, Pen, Systems, legend_outside, widen_view
from .scales import mark_degrees

CONTOURS = (6, 3, 1, 0.25, -1, -3, -6, -12, -20)  # of the closed loop's gain, in dB
SHOWN_GAIN = 40  # dB; further from 0, the closed loop is the open loop or 1, to a percent
MOST_TURNS = 8  # of the phase, over which contours can be told apart


def nichols(
    plant: Systems,
    controller: Systems = 1,
    omega: ArrayLike | None = None,
    *,
    ax: AxesLike = None,
    label: CurveLabels = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    grid: bool = True,
    frequency_labels: bool = True,
    **style: Any,
) -> DataPlot[NicholsData]:
    """Draw an open loop's gain in dB against its phase, or for several loops those of its loci.

    Parameters
    ----------
    plant, controller, frequency_labels
        As for `nyquist`. A flat list in place of the controller is taken for `omega`.
    omega, label, omega_limits, omega_num, **style
        As for `bode`.
    ax : Axes, or an earlier plot, optional
    grid : bool
        Draw the contours of the closed loop's gain.

    Returns
    -------
    DataPlot
        With the fields of `NicholsData`.

    Raises
    ------
    ValueError
        As `nichols_response` does, or if `ax` has the wrong number of axes.

    See Also
    --------
    nichols_response : The numbers, the method and its equations.

    Examples
    --------
    >>> imt.nichols(imt.fopdt(1, 1, 10), omega=[0.1, 1]).phase.round().tolist()
    [-63.0, -618.0]
    """
    overlay = Overlay(plant, controller, label=label)
    chosen: dict[str, Any] = {"omega": omega, "omega_limits": omega_limits, "omega_num": omega_num}
    data = [nichols_response(*loop, **chosen) for loop in overlay.loops]
    whole = omega is not None or omega_limits is not None or is_flat_list(controller)
    marks = {"grid": grid, "frequency_labels": frequency_labels, "whole": whole}
    return overlay.draw(draw_nichols, data, ax, **marks, **style)


@draw.register(NicholsData)
def draw_nichols(
    data: NicholsData,
    *,
    ax: AxesLike = None,
    label: str | None = None,
    grid: bool = True,
    frequency_labels: bool = True,
    whole: bool = False,
    **style: Any,
) -> DataPlot[NicholsData]:
    """The view holds the `whole` curve, or else the part that decides the margins."""
    pens = [Pen(label, style) for _ in np.atleast_2d(data.response)]
    grid = checks.flag("grid", grid)
    frequency_labels = checks.flag("frequency_labels", frequency_labels)
    axes = axes_for(ax, (1, 1), (7, 6.5))
    axis = axes[0, 0]
    order = np.argsort(data.omega)
    gains = np.where((data.magnitude > 0) & (data.magnitude < np.inf), data.magnitude, np.nan)
    paths = np.atleast_2d(data.phase + 20j * np.log10(gains))[:, order]
    for k, (pen, path) in enumerate(zip(pens, paths, strict=True)):
        text = pen.entry(f"locus {k + 1}" if len(paths) > 1 else "")
        pen.line(axis, path.real, path.imag, lw=1.4, label=text)
        _frame(axis, path[np.isfinite(path)], whole=whole)
    for pen, path in zip(pens, paths, strict=True):
        arrow(axis, path, pen.color, 0.3)
        if frequency_labels:
            label_frequencies(axis, data.omega[order], path, pen.color, critical=-180)
    axis.set(xlabel="open-loop phase [degrees]", ylabel="open-loop gain [dB]")
    mark_degrees(axis.xaxis, np.ptp(axis.get_xlim()) / 1.5)
    plot = DataPlot(axes, data)
    _draw_chart(axis, grid=grid)
    legend_outside(axes)
    return plot


def _frame(axis: Axes, path: Complexes, *, whole: bool) -> None:
    """Show the curve up to its last gain crossover, its peak, and the crossover of least margin."""
    if not whole and len(path):
        gain = path.imag
        turn = np.floor((path.real + 180) / 360)
        crossovers = np.flatnonzero(np.diff(turn))
        # Of crossovers that are equally critical, as those of a pure dead time are, the first.
        critical = crossovers[np.argsort(np.abs(gain[crossovers]).round(1), kind="stable")[:1]]
        peak = np.argmax(gain.round(1))
        passes = np.flatnonzero(np.diff(gain.round(2) > 0))
        last = np.max([*critical, *passes, peak]) + 2
        low = min(-SHOWN_GAIN, *(gain[critical] - 10), gain[peak] - 20)
        high = max(SHOWN_GAIN, *(gain[critical] + 10), gain[peak] if peak else 0)
        left = min(360 * np.floor(path.real[:last].min() / 360), -360)
        path = path[(path.real >= left) & (gain >= low) & (gain <= high)]
    path = np.append(path, [-270 - 12j, -90 + 12j])  # the critical point and its surroundings
    margin = 0.04 * np.ptp(path.imag)
    xlim = 180 * np.floor(path.real.min() / 180), 180 * np.ceil(path.real.max() / 180)
    widen_view(axis, xlim, (path.imag.min() - margin, path.imag.max() + margin))


def _draw_chart(axis: Axes, *, grid: bool) -> None:
    """The critical points in view, and round each the contours of the closed loop's gain."""
    clear_guides(axis)
    left, right = axis.get_xlim()
    centres = 360 * np.arange(np.floor(left / 360), np.ceil(right / 360)) + 180
    axis.scatter(centres, 0 * centres, s=110, color="red", marker="+", zorder=3, gid=GUIDE)
    if not grid or len(centres) > MOST_TURNS:
        return
    paths = {}
    for level in CONTOURS:
        T = 10 ** (level / 20) * np.exp(1j * np.pi * np.linspace(-1, 1, 801)[1:-1] ** 3)
        T = np.r_[T[T.imag > 0], T[T.imag < 0]]
        L = T / (1 - T)
        contour = np.degrees(np.angle(-L)) + 20j * np.log10(np.abs(L))
        if level > 0:  # it is closed
            contour = np.append(contour, contour[0])
        paths[f"{level:g} dB"] = np.concatenate([np.r_[np.nan, contour + x] for x in centres])
    draw_guides(axis, paths)
