"""Several systems in one plot: their labels and line options, the view and the legend."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from .._drawing import AxesLike
from .._numerics import checks
from ..analysis.family import is_function
from ..models.blocks import is_controller_list
from ..models.convert import SystemLike, is_default_name
from ..models.delay_system import as_system
from .canvas import DataPlot, entry, legend

Systems: TypeAlias = SystemLike | Sequence[SystemLike]
CurveLabels: TypeAlias = str | Sequence[str] | None

MOST_COLUMNS = 4  # of a legend


class Overlay:
    """The systems or loops that one call draws, each with its label.

    `plant` may be a list. So may `controller` if the plant is a single loop; for any other plant
    a list of controllers is one diagonal controller.
    """

    def __init__(self, plant: Any, controller: Any = 1, *, label: CurveLabels) -> None:
        names: list[str] = []
        self.loops: list[tuple[Any, Any]] = [(plant, controller)]
        if is_controller_list(plant):
            names = _names(plant, "system")
            self.loops = [(one, controller) for one in plant]
        elif is_controller_list(controller) and len(controller) > 1 and _is_single_loop(plant):
            names = _names(controller, "controller")
            self.loops = [(plant, one) for one in controller]
        self.systems = [system for system, _ in self.loops]
        self._is_list = bool(names)

        if label is not None:
            is_several = isinstance(label, list | tuple | np.ndarray)
            names = [str(one) for one in label] if is_several else [str(label)]
        self._labels = names or [""]
        if len(self._labels) != len(self.loops):
            raise ValueError(
                f"label={checks.show(label)} names {len(self._labels)} system(s), and there are "
                f"{len(self.loops)}. Give a list with one label for each."
            )

    def draw(
        self,
        draw_one: Callable[..., Any],
        data: Sequence[Any],
        ax: AxesLike,
        each: Sequence[Mapping[str, Any]] = (),
        /,
        **options: Any,
    ) -> DataPlot[Any]:
        """Draw the data of each system on the same axes. `each` holds options for each in turn."""
        for one, label, own in zip(data, self._labels, each or [{}] * len(data), strict=True):
            ax = plot = draw_one(one, ax=ax, label=label, **own, **options)
        if self._is_list:
            plot.data = list(data)
        return plot


def _is_single_loop(plant: Any) -> bool:
    return not is_function(plant) and as_system("plant", plant).issiso()


def _names(systems: Sequence[SystemLike], kind: str) -> list[str]:
    """The systems' own names, or their numbers where they have none or share one."""
    own = [one.name if isinstance(one, ct.InputOutputSystem) else "" for one in systems]
    own = [name.partition("$")[0] for name in own]  # python-control appends "$sampled" and the like
    return [
        name if name and own.count(name) == 1 and not is_default_name(name) else f"{kind} {k}"
        for k, name in enumerate(own, start=1)
    ]


class Pen:
    """Draws the lines of one system: in one colour, with the user's Matplotlib options."""

    def __init__(self, label: str | None, options: Mapping[str, Any]) -> None:
        self.label = label
        self._options = normalize_kwargs(dict(options), Line2D)
        self.color = self._options.pop("color", None)
        for name in self._options:
            if f"set_{name}" not in dir(Line2D):
                raise TypeError(
                    f"{name}= is an option neither of this plot nor of a Matplotlib line. "
                    "Lines take color, linestyle, linewidth, marker, alpha and the like."
                )
        Line2D([], [], color=self.color, **self._options)  # refuses a bad value before any drawing

    def line(self, axis: Axes, x: Any, y: Any, **defaults: Any) -> None:
        """A line with the user's options, and `defaults` for the others.

        The first line takes the next colour of its axes, unless the user chose one.
        """
        options = normalize_kwargs(defaults, Line2D) | self._options
        for line in axis.plot(x, y, color=self.color, **options):
            self.color = line.get_color()

    def entry(self, text: str = "") -> str:
        """The legend's entry for this system, or for a part of it."""
        return entry(": ".join(part for part in (self.label, text) if part))


def widen_view(axis: Axes, xlim: Sequence[float], ylim: Sequence[float]) -> None:
    """Show these ranges, and those that an earlier plot on the axes chose."""
    if not axis.get_autoscale_on():
        xlim = [*xlim, *axis.get_xlim()]
        ylim = [*ylim, *axis.get_ylim()]
    axis.set(xlim=(min(xlim), max(xlim)), ylim=(min(ylim), max(ylim)))


def set_verdict(axis: Axes, pen: Pen, text: str) -> None:
    """Title the plot with a verdict and its details. An overlay keeps each system's verdict."""
    title = pen.entry(text.partition("\n")[0])
    if axis.get_title() and axis.title.get_gid() is not None:
        shown = title = f"{axis.title.get_gid()}\n{title}"
    else:
        shown = "\n".join([title, *text.splitlines()[1:]])
    axis.set_title(shown, fontsize="medium", gid=title)  # the gid keeps the verdicts alone


def legend_outside(axes: Any) -> None:
    """The legend where no curve can be: below a single panel, or above the first of several."""
    axis = axes[0, 0]
    figure = axis.figure.figure
    if axes.size == 1:
        corner = "upper center"
        height = 0
        points = -3 * axis.xaxis.label.get_fontsize()  # past the ticks and the label
    else:
        corner = "lower center"
        height = 1
        points = 1.6 * axis.title.get_fontsize() if axis.get_title() else 0
    anchor = offset_copy(axis.transAxes, figure, y=points, units="points")
    place = {"loc": corner, "bbox_to_anchor": (0.5, height), "bbox_transform": anchor}
    for columns in range(MOST_COLUMNS, 0, -1):
        legend(axis, ncols=columns, frameon=False, columnspacing=1.2, **place)
        if axis.get_legend() is None:
            return
        box = axis.get_legend().get_window_extent()
        if box.width <= axis.bbox.width:
            break
    if figure.get_layout_engine() is None and (box.y0 < 0 or box.y1 > figure.bbox.height):
        with warnings.catch_warnings(action="ignore"):  # some figures cannot be rearranged
            figure.tight_layout()
