"""The region of gain and dead-time mismatch in which a loop stays stable."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import draw
from .._numerics import checks
from .._numerics.arrays import Bools, Floats
from ..errors import AccuracyWarning, warn
from ..models.loop import Loop, connect
from .family import listed, over_delay
from .frequencies import open_loop
from .ranges import Range, critical_delays, is_stable, stable_gains
from .stability import Stability, judge

ON_LIMIT_RTOL = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class StableRegionData:
    """Verdicts over a factor on the plant's gain and a change of its dead time.

    Attributes
    ----------
    gains, delays : array
        The factors, and the added dead times in the plant's unit. Both act on all inputs.
    stable, unknown : (gains, delays) array of bool
        Where the loop is stable, and where no verdict could be established. A marginal loop
        is not stable.
    stable_ranges : list of list of (low, high)
        For each delay the stable factors, with the exact limits that fall within `gains`.
    nominal : Stability
        The verdict with no mismatch.
    """

    gains: Floats
    delays: Floats
    stable: Bools
    unknown: Bools
    stable_ranges: list[list[Range]]
    nominal: Stability

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Draw it as `stable_region` does."""
        return draw(self, ax=ax)

    def __repr__(self) -> str:
        return f"<StableRegionData: stable at {self.stable.sum():,} of {self.stable.size:,} points>"


def stable_region_map(
    plant: Any, controller: Any, *, gains: ArrayLike | None = None, delays: ArrayLike | None = None
) -> StableRegionData:
    """The data of `stable_region`, with no figure made.

    Examples
    --------
    >>> plant = imt.plants.thesis_unstable()
    >>> imt.stable_region_map(plant, 2, gains=[0.4, 1, 2], delays=[-2, 0]).stable.tolist()
    [[False, False], [True, True], [True, False]]
    """
    loop = connect(plant, controller)
    nominal = judge(loop)
    if gains is None:
        gains = _default_gains(loop)
    gains = checks.nonnegative_array("gains", listed("gains", gains))
    delays = _default_delays(loop) if delays is None else listed("delays", delays)
    family, top = over_delay(loop, delays), float(gains.max())

    stable, unknown = np.zeros((2, len(gains), len(delays)), bool)
    columns = []
    for k, delay in enumerate(delays):
        late = family.at(delay)
        ranges = stable_gains(late, top, confirm=False)
        for low, high in ranges.stable:
            stable[:, k] |= (gains > low * (1 + ON_LIMIT_RTOL)) & (
                gains < high * (1 - ON_LIMIT_RTOL)
            )
        for low, high in ranges.unknown:
            unknown[:, k] |= (gains >= low) & (gains <= high)
        if not gains.all():
            opened = is_stable(late.changed(gain=0))
            stable[gains == 0, k], unknown[gains == 0, k] = bool(opened), opened is None
        columns.append([(float(a), float(min(b, top))) for a, b in ranges.stable if a < top])
    if unknown.any():
        warn(
            f"No verdict could be established at {unknown.sum()} point(s) of the map; `unknown` "
            "marks them. stability() at such a point gives the reason.",
            AccuracyWarning,
        )
    return StableRegionData(gains, delays, stable & ~unknown, unknown, columns, nominal)


def _default_gains(loop: Loop) -> Floats:
    """Factors round 1 that take in the limits of the nearest stable range."""
    ranges = stable_gains(loop).stable
    low, high = min(ranges, key=lambda ends: max(ends[0], 1 / ends[1]), default=(0.0, np.inf))
    first = min(0.1, high / 10, low / 2 or np.inf)
    last = max(3 * high if high < np.inf else 10.0, 3 * low, 2.0)
    return np.union1d(np.geomspace(first, last, 200), 1.0)


def _default_delays(loop: Loop) -> Floats:
    """From no dead time left to beyond the delay margin, densest round the nominal one."""
    spare, margin = loop.spare_delay, 0.0
    with suppress(ValueError):  # an improper loop has no crossovers to go by
        critical = critical_delays(loop, 0.0, np.inf)
        margin = critical[0] if len(critical) else 0.0
    if not (margin := margin or spare):
        margin = 1 / (open_loop(loop).corners.max(initial=0.0) or 1.0)
    last = max(2 * margin if judge(loop) else 0.0, spare, 3 * loop.dt) or margin
    width = min(margin, spare or np.inf) / 2
    ends = np.arcsinh(np.array([spare, last]) / width)
    steps = (
        16 if loop.dt and spare > 300 * loop.dt else 30
    )  # each costs as much as the delay is long
    below = int(np.ceil(steps * ends[0] / ends.sum()))
    shares = np.append(
        np.linspace(-ends[0], 0, below + 1), np.linspace(0, ends[1], steps + 2 - below)
    )
    delays = np.maximum(width * np.sinh(shares), 0 - spare)
    delays[0] = 0 - spare
    return np.unique(np.round(delays / loop.dt) * loop.dt if loop.source.discrete else delays)
