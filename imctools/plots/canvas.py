"""What every plot shares: its axes, its labels and its return value."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes


def axes_for(ax: Any, shape: tuple[int, int], size: tuple[float, float], **options: Any) -> Any:
    """The user's axes as an array of this shape, or a new figure of this size."""
    if ax is None:
        return plt.subplots(*shape, figsize=size, squeeze=False, layout="constrained", **options)[1]
    axes = np.asarray(ax.axes if isinstance(ax, ct.ControlPlot) else ax, dtype=object)
    if axes.size != shape[0] * shape[1] or not all(isinstance(one, Axes) for one in axes.flat):
        raise ValueError(
            f"ax holds {axes.size} item(s), and this plot needs matplotlib axes in {shape[0]} "
            f"row(s) and {shape[1]} column(s)."
        )
    return axes.reshape(shape)


def plain(text: str, unit: str = "") -> str:
    """A user's text as a label that matplotlib will not read as mathematics."""
    return (f"{text} [{unit}]" if unit else text).replace("$", r"\$")


def legend(axis: Axes, **options: Any) -> None:
    """A legend with each label once."""
    handles, labels = axis.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        axis.legend(entries.values(), entries.keys(), fontsize="small", **options)


def finished(axes: Any) -> ct.ControlPlot:
    """python-control's record of a figure."""
    lines = np.empty(axes.shape, object)
    for index, axis in np.ndenumerate(axes):
        lines[index] = list(axis.lines)
        axis.grid(visible=True, alpha=0.3)
    return ct.ControlPlot(lines, axes, axes[0, 0].figure)
