"""The plot of a fit and its residual."""

from typing import Any

import control as ct

from .._drawing import draw
from ..identification.result import Fit
from ..identification.scaling import before
from .canvas import axes_for, finished, legend, plain

DOTTED_ROWS = 1_500  # more measurements than this are drawn as a line


@draw.register
def draw_fit(fit: Fit, *, ax: Any = None) -> ct.ControlPlot:
    """A column for each output: the fit, the residual, then a row for each input."""
    test = fit.test
    time, (p, m) = test.time, fit.model.shape
    size, heights = (3 + 4.5 * p, 4.4 + 1.2 * m), [3, 1.2, *[1.2] * m]
    axes = axes_for(ax, (2 + m, p), size, sharex=True, height_ratios=heights)
    dots: dict[str, Any] = {"ls": "", "marker": ".", "ms": 3}
    style = {"color": "0.55", "lw": 0.6} | (dots if len(time) <= DOTTED_ROWS else {})
    for i, name in enumerate(test.output_labels):
        top, middle, *bottom = axes[:, i]
        top.plot(time, test._y[i], label="measured", **style)
        label = f"{fit.structure}, fit {fit._scores[0, i]:.1f} %"
        top.plot(time, test._y[i] - fit._residual[i], label=label)
        top.set_ylabel(plain(name, test.units.get(name, "")))
        legend(top, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        middle.plot(time, fit._residual[i], **style)
        middle.axhline(0, lw=0.8)
        middle.set_ylabel("residual")
        inputs = zip(bottom, test.input_labels, test._u, before(test), strict=True)
        for axis, source, u, earlier in inputs:
            axis.plot([time[0], *time], [earlier, *u], "C1", drawstyle="steps-post", lw=1)
            axis.set_ylabel(plain(source, test.units.get(source, "")))
        bottom[-1].set_xlabel(plain("time", test.time_unit))
    return finished(axes)
