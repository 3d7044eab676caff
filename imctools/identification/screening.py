"""What a record shows before any fit: feedback, excitation, and rows that cannot be used."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from ..records.conditions import Compression, compression
from ..records.plant_test import outputs_of
from . import feedback, outliers
from .joining import Joined
from .stretches import Reason, at_limits, leave_out, unreadable


class Screened(NamedTuple):
    """The findings. `excitation` is None in an open loop."""

    y: Floats  # the outputs, with straight lines across gaps and suspected spikes
    reasons: list[Ints]  # against each row of each output
    compressions: list[Compression | None]  # of each output
    closed: Bools  # the inputs that a controller moved
    excitation: Floats | None  # of each input at each row


def screened(tests: Joined, *, spikes: bool, loops: bool) -> Screened:
    """The findings on a record, with or without a look for `spikes` and for closed `loops`."""
    time, readings, steps = tests.test.time, outputs_of(tests.test), tests.steps
    moves_at_once = bool(steps[:, : outliers.WINDOW // 2].any())
    suspects = spikes & np.array([outliers.suspects(y, moves_at_once) for y in readings])
    y = np.array([outliers.bridged(time, one) for one in np.where(suspects, np.nan, readings)])
    closed = loops & feedback.closed_loops(tests, y)
    reasons = [
        leave_out(unreadable(one, steps, bool(closed.any())), is_suspect, Reason.SPIKE)
        for one, is_suspect in zip(readings, suspects, strict=True)
    ]
    compressions = [
        compression(one[is_read], time[is_read], under_feedback=bool(closed.any()))
        for one, is_read in zip(readings, ~np.isnan(readings), strict=True)
    ]
    if not closed.any():
        return Screened(y, reasons, compressions, closed, None)

    usable = np.all(np.isin(reasons, [Reason.USED, Reason.MISSING]), axis=0)
    excitation = feedback.excitation(tests, y, usable, closed)
    limits = at_limits(tests, closed)
    # A record that shows little but its limits, as under on-off control, is fitted with them.
    fewer = [np.where((limits > 0) & (one != Reason.MISSING), limits, one) for one in reasons]
    if min(np.mean(one == Reason.USED) for one in fewer) > 0.1:
        reasons = fewer
    return Screened(y, reasons, compressions, closed, excitation)
