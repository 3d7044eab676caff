"""What lies behind the curves: the stability boundary, and labelled grids."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation

from .._numerics.arrays import Complexes, Floats
from .canvas import in_axes
from .overlay import widen_view

UNSTABLE = "#fbeceb"
GUIDE = "guide"  # marks the artists of a grid, which are drawn anew when the view changes
LABEL_MARGIN = 0.035  # of the axes' size, between a label and the frame
LABEL_SPACING = 0.05  # and between two labels
FREQUENCY_SPACING = 0.11  # between two frequency labels
MOST_FREQUENCIES = 6  # labels on one curve
FREQUENCY_MARK = "frequency"
DAMPINGS = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def clear_guides(axis: Axes) -> None:
    """Take away the grid of an earlier plot."""
    for artist in [*axis.collections, *axis.texts, *axis.patches]:
        if artist.get_gid() == GUIDE:
            artist.remove()


def draw_guides(axis: Axes, paths: Mapping[str, Complexes]) -> None:
    """Faint lines, each labelled at its last point in view that is clear of the other labels."""
    segments = [np.column_stack([path.real, path.imag]) for path in paths.values()]
    lines = LineCollection(segments, colors="0.6", linewidths=0.7, linestyles=":", zorder=0.5)
    axis.add_collection(lines, autolim=False).set_gid(GUIDE)
    taken: list[complex] = []
    for text, path in paths.items():
        at = in_axes(axis, path)
        is_free = np.maximum(abs(at.real - 0.5), abs(at.imag - 0.5)) < 0.5 - LABEL_MARGIN
        for other in taken:  # a label is wider than it is high
            is_free &= np.hypot((at - other).real / 1.6, (at - other).imag * 1.4) > LABEL_SPACING
        for k in np.flatnonzero(is_free)[-1:]:
            taken.append(at[k])
            label = axis.text(path[k].real, path[k].imag, text, ha="center", va="center")
            label.set(color="0.45", fontsize="x-small", zorder=0.6, gid=GUIDE, clip_on=True)


def label_frequencies(
    axis: Axes, omega: Floats, path: Complexes, color: Any, *, critical: float
) -> None:
    """Mark round frequencies along a path, those nearest to the `critical` point first.

    None is marked where the path stands still, or near another, or near the origin.
    """
    is_positive = (omega > 0) & np.isfinite(path)
    omega, path = omega[is_positive], path[is_positive]
    if len(omega) < 2:
        return
    earlier = [text for text in axis.texts if isinstance(text, Annotation)]
    taken = [complex(*text.xy) for text in earlier if text.get_gid() == FREQUENCY_MARK]
    most = len(taken) + MOST_FREQUENCIES
    decades = 10 ** np.arange(np.floor(np.log10(omega[0])), np.log10(omega[-1]))
    seen = in_axes(axis, path)
    centre, origin = in_axes(axis, np.array([critical, 0j]))
    for digits in ([1, 2, 5], [3, 1.5, 7, 4]):
        candidates = np.outer(decades, digits).ravel()
        candidates = candidates[(candidates >= omega[0]) & (candidates < omega[-1])]
        points = np.interp(candidates, omega, path)
        at, just_after, octave_on = np.interp(np.outer([1, 1.01, 2], candidates), omega, seen)
        is_clear = np.maximum(abs(at.real - 0.5), abs(at.imag - 0.5)) < 0.5 - 2 * LABEL_MARGIN
        is_clear &= (abs(octave_on - at) > LABEL_MARGIN) & (abs(at - origin) > LABEL_SPACING)
        normal = 1j * np.exp(1j * np.angle(just_after - at))
        side = np.where((normal * (at - centre).conj()).real < 0, -normal, normal)
        for k in np.argsort(np.abs(at - centre)):
            apart = np.abs(in_axes(axis, np.array(taken)) - at[k]).min(initial=1.0)
            if is_clear[k] and apart > FREQUENCY_SPACING and len(taken) < most:
                taken.append(points[k])
                _label_point(axis, points[k], side[k], candidates[k], color)


def _label_point(axis: Axes, point: complex, side: complex, omega: float, color: Any) -> None:
    """A dot, with its frequency in the direction `side`."""
    axis.scatter(point.real, point.imag, s=12, color=color, zorder=3)
    axis.annotate(
        f"\N{GREEK SMALL LETTER OMEGA}={omega:g}",
        (point.real, point.imag),
        xytext=(4 * side.real, 4 * side.imag),
        textcoords="offset points",
        ha="left" if side.real > 0 else "right",
        va="bottom" if side.imag > 0 else "top",
        color=color,
        fontsize="x-small",
        gid=FREQUENCY_MARK,
        in_layout=False,
    )


def require_one_plane(dts: Sequence[float]) -> None:
    """Refuse to draw values of s and of z together."""
    if any(dts) and not all(dts):
        raise ValueError(
            "The list holds continuous and discrete systems, whose poles lie in different planes. "
            "Draw them apart, or sample the continuous ones with c2d(sys, dt)."
        )


def frame_plane(axis: Axes, points: Complexes, dt: float) -> None:
    """Show the points, their mirror images, and the place of frequency zero."""
    points = np.append(points, 1.0 if dt else 0.0)
    height = 1.12 * np.abs(points.imag).max()
    width = max(np.ptp(points.real), height / 10) or 1.0
    if height < width / 1000:  # all are real
        height = width / 2
    xlim = points.real.min() - 0.08 * width, points.real.max() + 0.08 * width
    widen_view(axis, xlim, (-height, height))
    if dt and xlim[0] < -1:
        axis.set_aspect("equal", adjustable="box")


def draw_plane(axis: Axes, dt: float, *, grid: bool) -> None:
    """The s or z plane in the present view: its unstable side, and lines of constant damping."""
    clear_guides(axis)
    left, right = axis.get_xlim()
    top = axis.get_ylim()[1]
    boundary: dict[str, Any] = {"edgecolor": "0.4", "lw": 0.8, "zorder": 0, "gid": GUIDE}
    if dt:
        circle = np.exp(1j * np.pi * np.linspace(-1, 1, 1001) ** 3)  # densest near z = 1
        axis.set_facecolor(UNSTABLE)
        axis.fill(circle.real, circle.imag, facecolor="white", **boundary)
    else:
        axis.axvspan(0, 100 * max(right, -left), facecolor=UNSTABLE, **boundary)
    plane = "z" if dt else "s"
    axis.set(xlabel=f"real part of {plane}", ylabel=f"imaginary part of {plane}")
    axis.ticklabel_format(scilimits=(-3, 4))  # longer labels would run into each other
    axis.grid(visible=False)
    depth = (1.0 if dt else 0.0) - left
    if not grid or depth <= 0:
        return

    dampings = np.array(DAMPINGS)
    shows_whole_circle = dt and left < 0
    if not shows_whole_circle:  # the axes differ in scale, so spread the rays as they are seen
        angles = np.arctan(np.tan(np.radians([12, 27, 42, 57, 72])) * depth / top)
        dampings = np.unique([_round_damping(value) for value in np.sin(angles)])
    paths = {}
    for damping in dampings[dampings < 1]:
        ray = -damping / np.sqrt(1 - damping**2) + 1j
        reach = np.pi if shows_whole_circle else min(top, depth / -ray.real)
        s = ray * np.linspace(0, min(2 * reach, np.pi) if dt else reach, 300)
        upper = np.exp(s) if dt else s
        # The path ends where its label belongs: at the frame, or on the top of its spiral.
        end = np.argmax(upper.imag) if shows_whole_circle else len(upper)
        path = np.r_[upper[end:], np.nan, upper.conj()[::-1], upper[: end + 1]]
        paths[f"\N{GREEK SMALL LETTER ZETA}={damping:g}"] = path
    draw_guides(axis, paths)


def _round_damping(damping: float) -> float:
    """One digit of the damping, or near 1 of what it lacks."""
    if damping < 0.9:
        return float(f"{damping:.1g}")
    return round(1 - float(f"{1 - damping:.1g}"), 6)
