"""The map of a loop's stable region."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from .._drawing import draw
from ..analysis.region import StableRegionData, stable_region_map
from .canvas import DataPlot, axes_for, legend

FILL, EDGE = "#cfe6cf", "#2e7d32"


def stable_region(
    plant: Any,
    controller: Any,
    *,
    gains: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    ax: Any = None,
) -> DataPlot[StableRegionData]:
    """Draw the region of gain and dead-time mismatch in which a loop stays stable.

    Parameters
    ----------
    plant, controller
        As for `stability`.
    gains : array, optional
        Factors on the plant's gain. The default takes in the gain margins.
    delays : array, optional
        Dead times added to all inputs; negative ones take dead time away. The default runs
        from none left in the fastest path to beyond the delay margin.
    ax : Axes, or an earlier plot, optional

    Returns
    -------
    DataPlot
        With the fields of `StableRegionData`. `stable_region_map` gives them without a
        figure.

    Notes
    -----
    At each delay the limits of the gain are exact, so more `gains` cost nothing. Between two
    delays the picture is interpolated.

    Examples
    --------
    >>> plot = imt.stable_region(imt.fopdt(1, 1, 0.5), 1, delays=[0, 0.5])
    >>> np.round(plot.stable_ranges[0], 6).tolist()
    [[0.0, 3.806883]]
    """
    data = stable_region_map(plant, controller, gains=gains, delays=delays)
    return draw_region(data, ax=ax)


@draw.register
def draw_region(data: StableRegionData, *, ax: Any = None) -> DataPlot[StableRegionData]:
    """Delay across and gain upwards, the stable region filled."""
    axes = axes_for(ax, (1, 1), (7, 5))
    axis, low, high = axes[0, 0], data.gains.min(), data.gains.max()
    if high > 10 * low > 0:
        axis.set_yscale("log")
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,)))
        axis.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.yaxis.set_minor_formatter(NullFormatter())
    _fill(axis, data)
    if data.unknown.any():
        rows, columns = np.nonzero(data.unknown)
        axis.plot(data.delays[columns], data.gains[rows], ".", color="0.6", label="no verdict")
    axis.plot(0, 1, "o", color="black", clip_on=False, label=f"nominal: {data.nominal.verdict}")
    if low < high:
        axis.set_ylim(min(low, 1), max(high, 1))
    if np.ptp(data.delays):
        axis.set_xlim(min(data.delays.min(), 0), max(data.delays.max(), 0))
    axis.set(xlabel="added dead time", ylabel="factor on the gain")
    legend(axis, loc="upper right")
    return DataPlot(axes, data)


def _fill(axis: Axes, data: StableRegionData) -> None:
    """Join each stable range to those of the next delay that it overlaps."""
    order, floor = np.argsort(data.delays), data.gains.min()
    columns = [
        [(max(low, floor), high) for low, high in data.stable_ranges[k] if high >= floor]
        for k in order
    ]
    delays, top = data.delays[order], data.gains.max()
    axis.fill([], [], facecolor=FILL, edgecolor=EDGE, label="stable")
    for k, column in enumerate(columns):
        for low, high in column:
            axis.vlines(delays[k], low, high, color=FILL, lw=2, zorder=0)
            limits = [limit for limit in (low, high) if floor < limit < top]
            axis.plot([delays[k]] * len(limits), limits, ".", color=EDGE, ms=3)
            for bottom, ceiling in columns[k + 1] if k + 1 < len(columns) else ():
                if bottom < high and low < ceiling:
                    pair, edges = delays[k : k + 2], ([low, bottom], [high, ceiling])
                    axis.fill_between(pair, *edges, color=FILL, lw=0.5, zorder=0)
                    for edge in edges:
                        if max(edge) > floor and min(edge) < top:
                            axis.plot(pair, edge, color=EDGE, lw=1)
