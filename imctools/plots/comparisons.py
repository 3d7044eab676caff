"""The plot of a comparison."""

from typing import Any

import control as ct

from .._drawing import draw
from ..assessment.comparison import Comparison
from .canvas import axes_for, finished, legend, plain


@draw.register
def draw_comparison(result: Comparison, *, ax: Any = None) -> ct.ControlPlot:
    """One row per output and input; set-point steps on the left, input loads on the right."""
    if not result.setpoint_runs:
        raise ValueError("None of the loops is stable, so there is no response to plot.")
    first = next(iter(result.setpoint_runs.values()))
    names, p = first.output_labels + first.input_labels, len(first.output_labels)
    axes = axes_for(ax, (len(names), 2), (10, 1 + 1.8 * len(names)), sharex="col")
    sides = ("set-point steps", result.setpoint_runs), ("input loads", result.load_runs)
    for column, (title, runs) in zip(axes.T, sides, strict=True):
        shown = next(iter(runs.values()))
        for axis, r in zip(column, shown._r, strict=False):
            axis.plot(shown.time, r, "--", drawstyle="steps-post", color="0.4", lw=1)
        for name, run in runs.items():
            for k, (axis, signal) in enumerate(zip(column, [*run._y, *run._u], strict=True)):
                style = "default" if k < p else "steps-post"
                # A leading underscore would hide a label from the legend.
                axis.plot(run.time, signal, drawstyle=style, lw=1.2, label=f" {plain(name)}")
        column[0].set_title(title)
        column[-1].set_xlabel(plain("time", first.time_unit))
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.set_ylabel(plain(name, first.units.get(name, "")))
    legend(axes[0, 0])
    return finished(axes)
