"""The plot of a fit: the record with what was used of it, and the model's step responses."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._drawing import AxesLike, draw
from ..identification.result import Fit
from ..identification.stretches import WORDS
from ..records.plant_test import outputs_of
from .canvas import axes_for, finished, label_signals, legend, plain
from .records import ABOVE, draw_causes, draw_setpoint, readings, shade

DOTTED_ROWS = 1_500  # more measurements than this are drawn as a line
LARGEST = 40  # inches, of a figure's side
# One for each reason to leave rows out, in the order of their names.
COLOURS = dict(zip(WORDS[1:], ("C7", "C5", "C3", "C1", "C6", "C8", "C4", "C9"), strict=False))


@draw.register(Fit)
def draw_fit(fit: Fit, *, ax: AxesLike = None) -> ct.ControlPlot:
    """The record of a single loop. With more causes, a matrix of step responses above it."""
    p, m = fit.model.shape
    causes = m + len(fit.test.disturbance_labels)
    panels = {"sharex": True, "height_ratios": [3, *[1.2] * (1 + causes)]}
    width, height = 3 + 4.5 * p, 4.4 + 1.2 * causes
    if ax is not None:
        given = np.size(np.asarray(ax.axes if isinstance(ax, ct.ControlPlot) else ax, object))
        if causes > 1 and given == p * causes:
            return _draw_steps(fit, axes_for(ax, (p, causes), (width, height)))
    if ax is not None or causes == 1:
        return _draw_record(fit, axes_for(ax, (2 + causes, p), (width, height), **panels))
    heights = [0.8 + 1.8 * p, height]
    size = min(max(width, 1 + 2.2 * causes), LARGEST), min(sum(heights), LARGEST)
    figure = plt.figure(figsize=size, layout="constrained")
    parts = figure.add_gridspec(2, 1, height_ratios=heights)
    matrix = parts[0].subgridspec(p, causes).subplots(sharex=True, squeeze=False)
    record = parts[1].subgridspec(2 + causes, p, height_ratios=panels["height_ratios"])
    _draw_record(fit, record.subplots(sharex=True, squeeze=False))
    return _draw_steps(fit, matrix)


def _draw_steps(fit: Fit, axes: Any) -> ct.ControlPlot:
    """A row for each output, and a column for each input and disturbance."""
    test = fit.test
    time, response, low, high = fit.step_responses()
    for (i, j), axis in np.ndenumerate(axes):
        axis.plot(time, response[i, j])
        axis.axhline(0, color="0.4", lw=0.8)
        # A band may be far wider than its response, or without end. Then it fills the panel.
        peak = np.nanmax(np.abs(response[i, j]), initial=0)
        reach = 3 * peak or 1.0
        band = np.nan_to_num(low[i, j], nan=-reach), np.nan_to_num(high[i, j], nan=reach)
        axis.fill_between(time, *np.clip(band, -reach, reach), alpha=0.25, lw=0)
        axis.set_ylim(np.clip(axis.get_ylim(), -reach, reach) if peak else (-reach, reach))
    for axis, name in zip(axes[0], test.input_labels + test.disturbance_labels, strict=True):
        unit = test.units.get(name, "")
        kind = "disturbance " if name in test.disturbance_labels else ""
        step = f"Step of 1 {unit}" if unit else "Unit step"
        axis.set_title(
            plain(f"{step} in {kind}{name},") + "\nwith its 95 % band", fontsize="medium"
        )
    label_signals(axes[:, 0], test.output_labels, test.units)
    for axis in axes[-1]:
        axis.set_xlabel(plain("time", test.time_unit))
    return finished(axes)


def _draw_record(fit: Fit, axes: Any) -> ct.ControlPlot:
    """A column for each output: the fit, the residual, then the inputs and disturbances."""
    test = fit.test
    for i, name in enumerate(test.output_labels):
        top, middle, *bottom = axes[:, i]
        y = outputs_of(test)[i]
        residual = np.atleast_2d(fit.residual)[i]
        style: dict[str, Any] = {"color": "0.55", "lw": 0.6}
        if np.isfinite(y).sum() <= DOTTED_ROWS:
            style |= {"ls": "", "marker": ".", "ms": 3}
        top.plot(*readings(test.time, y), label="measured", **style)
        top.plot(*readings(test.time, y - residual), label=_score(fit, i))
        draw_setpoint(top, test, i)
        _shade_left_out(top, fit, name)
        legend(top, ncols=2, **ABOVE)
        label_signals([top], [name], test.units)
        middle.plot(*readings(test.time, residual), **style)
        middle.axhline(0, lw=0.8)
        middle.set_ylabel("residual")
        draw_causes(bottom, test, color="C1", lw=1)
    return finished(axes)


def _score(fit: Fit, output: int) -> str:
    """The legend of the fitted line, which under feedback is a prediction."""
    text = f"{fit.structure}, fit {np.atleast_1d(fit.fit_percent)[output]:.1f} %"
    lookahead = np.atleast_1d(fit.lookahead)[output]
    if np.isinf(lookahead):
        return text
    return plain(f"{text}, predicted {lookahead:.3g} {fit.test.time_unit}".strip() + " ahead")


def _shade_left_out(axis: Axes, fit: Fit, output: str) -> None:
    """Shade each stretch that was not used, in a colour for its reason."""
    unused = [one for one in fit.stretches if one.output == output and not one.used]
    for reason in dict.fromkeys(one.reason for one in unused):
        starts, stops = np.transpose([(a.start, a.stop) for a in unused if a.reason == reason])
        shade(axis, starts, stops, f"left out: {reason}", color=COLOURS.get(reason, "C2"))
