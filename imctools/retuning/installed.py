"""The loop as it is installed: its block, its present settings and its output's limits.

What the user does not state is read from the record. What that does not show either is assumed,
and each assumption is kept in words for the page.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import Bools, Floats
from ..assessment.wording import number
from ..design.classical.block_settings import as_typed, seconds_in, values_of
from ..design.classical.pid import PID
from ..design.classical.pid_block import PIDBlock, checked_range, keywords_of, own_form
from ..design.classical.pid_forms import DIALECTS
from ..errors import DesignError
from ..identification.running_pid import RunningPID, running_pid
from ..records.conditions import LEAST_EVENTS, saturation, spells
from ..records.plant_test import PlantTest

USUAL_SCAN = 1.0  # seconds, for a block whose record is slower and does not show the scan
SETTINGS_RTOL = 0.2  # the share to which given settings must agree with those in the record
FAR_OFF = 1.8  # a factor that only a wrong span or time unit explains, and no error of form
FULL_STROKE = (0.0, 100.0)
OVERRANGE = 0.1  # of its span: a signal often runs a little past its range


@dataclass(frozen=True)
class InstalledLoop:
    """A record with the block that made it.

    `present` are the block's settings, as given or else as `recovered` from the record.
    Given ones may lack the action. `doubts` say where the record contradicts what was stated.
    `remedies` say what to restate, if that is too far off for new settings to be safe.
    """

    test: PlantTest
    block: PIDBlock
    present: Mapping[str, Any] | None
    is_given: bool
    recovered: RunningPID | None
    limits: tuple[float, float]
    assumptions: list[str]
    doubts: list[str]
    remedies: list[str]


def setpoint_of(test: PlantTest) -> Floats:
    return np.full(len(test), np.nan) if test.r is None else test.r


def in_control(test: PlantTest) -> Bools:
    """The rows in automatic, without those in which the set point tracks the measurement."""
    r = setpoint_of(test)
    is_controlled = np.isfinite(r - test.y) & (True if test.automatic is None else test.automatic)
    # A tracking set point keeps moving, and stays within the noise of the measurement.
    starts, ends = spells(np.diff(test.u, append=np.nan) == 0)
    is_long = ends - starts >= LEAST_EVENTS
    for rows in map(slice, starts[is_long], ends[is_long] + 1):
        moves = np.abs(np.diff(r[rows]))
        gap = np.median(np.abs(r[rows] - test.y[rows]))
        if np.count_nonzero(moves) > len(moves) / 4 and gap <= 2 * np.median(moves[moves != 0]):
            is_controlled[rows] = False
    return is_controlled


def installed_loop(
    test: PlantTest,
    block: PIDBlock | Mapping[str, Any] | None,
    present: Mapping[str, Any] | None,
    limits: tuple[float, float] | None,
) -> InstalledLoop:
    """Complete what was stated from the record. `block` may be some keywords of a `PIDBlock`."""
    _check_record(test, has_settings=present is not None)
    assumptions = [] if test.time_unit else ["The record's times are in seconds."]
    seconds = seconds_in(test.time_unit)
    stated = keywords_of(block) if isinstance(block, PIDBlock) else dict(block or {})
    PIDBlock(**{"scan": USUAL_SCAN, **stated})  # bad keywords are refused before any work

    scan, recovered = _scan_and_law(test, stated.get("scan"))
    if "scan" not in stated:
        stated["scan"] = scan
        assumptions.append(f"The block scans every {number(scan)} s.")
    if not isinstance(block, PIDBlock):
        if stated.keys() <= {"scan"}:
            assumptions.append("It has the standard form, with its gain in engineering units.")
        if recovered is not None:
            stated = _shown_keywords(recovered, stated) | stated
        if "proportional_on" not in stated:
            assumptions.append("Its proportional term acts on the error.")
    block = PIDBlock(**stated)

    is_given = present is not None
    if present is None and recovered is not None:
        present = _as_settings(recovered, block, seconds)
    doubts: list[str] = []
    remedies: list[str] = []
    if present is not None:
        law = block.controller(**present).settings
        if recovered is not None:
            doubts = _contradictions(law, recovered, seconds)
            remedies = _remedies(block, law, recovered, seconds)
    if not is_given or recovered is None:  # or else the comparison above has checked the spans
        doubts += _doubts_of_ranges(test, block)
    ends = _limits(test, checked_range("limits", limits) or block.op_range)
    if limits is None and block.op_range is None:
        assumptions.append(_describe_limits(*ends))
    return InstalledLoop(
        test, block, present, is_given, recovered, ends, assumptions, doubts, remedies
    )


def _check_record(test: PlantTest, *, has_settings: bool) -> None:
    if (len(test.input_labels), len(test.output_labels)) != (1, 1):
        raise ValueError(
            f"The record has the outputs {test.input_labels} and the measurements "
            f"{test.output_labels}, and a change request is for one loop. Choose one of each with "
            "inputs= and outputs=."
        )
    if not has_settings and not in_control(test).any():
        fault = "has no set point" if test.r is None else "is in manual throughout"
        raise ValueError(
            f"The record {fault}, so it does not show how the loop is tuned or how it behaves. "
            "Export a spell in automatic with its set point, or give the settings as present=."
        )


def _scan_and_law(test: PlantTest, scan: float | None) -> tuple[float, RunningPID | None]:
    """The scan in seconds, as given or as the record suggests, and the law at that scan."""
    seconds = seconds_in(test.time_unit)
    signals = test.time, setpoint_of(test), test.y, test.u, in_control(test)
    if scan is None:
        seen = running_pid(*signals)
        row = float(f"{np.median(np.diff(test.time)) * seconds:.3g}")
        if seen is not None and seen.scan:
            return row, seen
        scan = min(row, USUAL_SCAN)
        if seen is None:
            return scan, None
    return scan, running_pid(*signals, scan=scan / seconds)


def _as_settings(law: RunningPID, block: PIDBlock, seconds: float) -> dict[str, float | str]:
    pid = PID(law.kc, law.ti, law.td or 0.0, tf=law.tf or 0.0)
    try:
        return as_typed(values_of(block, own_form(block, pid), seconds))
    except DesignError:
        raise ValueError(
            f"The record shows {pid}, which no {block.form} block can run. Check the block's "
            "form, or give the settings as present=."
        ) from None


def _shown_keywords(pid: RunningPID, stated: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords of the block that the record shows, and that its form has."""
    form = stated.get("form", "standard")
    shown: dict[str, Any] = {}
    if (weight := pid.setpoint_weight) is not None:
        # In the series form a full weight looks like a smaller one, and a preset has no others.
        takes_any = form in ("standard", "parallel")
        shown["proportional_on"] = weight if takes_any else float(weight > 0.25)
    if pid.derivative_weight == 1 and form != "arduino":
        shown["derivative_on"] = "error"
    has_filter = not DIALECTS[form].is_preset and "filter_time" not in stated
    if has_filter and pid.td and pid.tf is not None and pid.tf < pid.td and form != "series":
        shown["filter_ratio"] = round(pid.tf / pid.td, 2)
    return shown


def _contradictions(given: Mapping[str, Any], recovered: RunningPID, seconds: float) -> list[str]:
    """A sentence on where the record differs from the `given` settings, which are in seconds."""
    tolerance = SETTINGS_RTOL + recovered.error
    faults = [
        f"{name} {number(seen / stated)} times the given one"
        for name, seen, stated in (
            ("a gain", abs(recovered.kc), abs(given["kc"])),
            ("an integral time", recovered.ti * seconds, given["ti"]),
        )
        if not math.isclose(seen, stated, rel_tol=tolerance)
    ]
    if recovered.td and not math.isclose(
        recovered.td * seconds, given["td"], rel_tol=2 * tolerance
    ):
        faults.append(f"a derivative time of {number(recovered.td * seconds)} s")
    weight = recovered.setpoint_weight
    if weight is not None and abs(weight - given.get("setpoint_weight", 1.0)) > 2 * SETTINGS_RTOL:
        faults.append(f"a set-point weight of {weight:g} in the proportional term")
    if not faults:
        return []
    return [
        f"The record shows {' and '.join(faults)}. Unless the settings were changed since, the "
        "block's ranges, time unit or form are not as stated, and the new settings would be as "
        "far off."
    ]


def _remedies(
    block: PIDBlock, given: Mapping[str, Any], recovered: RunningPID, seconds: float
) -> list[str]:
    """What to restate about the block, for each given setting that is `FAR_OFF` the record's."""
    remedies = []
    if _is_far_off(abs(recovered.kc / given["kc"])):
        remedies.append(
            "check the block's ranges"
            if block.pv_range
            else "give the ranges of the measurement and the output, if the gain is in percent of "
            "span"
        )
    ratio = recovered.ti * seconds / given["ti"]
    if 0 < ratio < math.inf and _is_far_off(ratio):
        implied = ratio * seconds_in(block.time_unit)
        units = [
            unit for unit in ("ms", "s", "min", "h") if not _is_far_off(implied / seconds_in(unit))
        ]
        remedies.append(
            f"state the block's time unit, which seems to be {units[0]}"
            if units
            else "check the block's time unit, and whether it takes a time or repeats"
        )
    return remedies


def _doubts_of_ranges(test: PlantTest, block: PIDBlock) -> list[str]:
    """For each signal that does not suit its range, as an output from 0 to 1 does not 0 to 100."""
    doubts = []
    for name, signal, ends in (
        ("measurement", test.y, block.pv_range),
        ("output", test.u, block.op_range),
    ):
        if ends is None:
            continue
        least, most = np.nanquantile(signal, [0.05, 0.95])  # without spikes and failed readings
        lowest, highest = (np.array([least, most]) - ends[0]) / (ends[1] - ends[0])
        if lowest < -OVERRANGE or highest > 1 + OVERRANGE or 0 <= lowest <= highest <= 0.01:
            doubts.append(
                f"The {name} runs from about {number(least)} to {number(most)}, which does not "
                f"suit its range of {ends[0]:g} to {ends[1]:g}. The gains are right only if that "
                "range is the block's, in the record's units."
            )
    return doubts


def _is_far_off(ratio: float) -> bool:
    return not 1 / FAR_OFF < ratio < FAR_OFF


def _limits(test: PlantTest, stated: tuple[float, float] | None) -> tuple[float, float]:
    """The stated limits or a valve's, narrowed to where the output is seen to stop."""
    u = test.u
    low, high = stated or FULL_STROKE
    slack = OVERRANGE * (high - low)
    if u.min() < low - slack or u.max() > high + slack:
        if stated:
            raise ValueError(
                f"The output {test.input_labels[0]!r} runs from {u.min():g} to {u.max():g}, "
                f"outside its range of {low:g} to {high:g}. Give the range in the record's units."
            )
        low, high = -np.inf, np.inf
    # An output without noise also rests at an extreme when the loop has settled there.
    error = np.where(in_control(test), np.abs(setpoint_of(test) - test.y), 0.0)
    stops = u[saturation(u) & (error > error.mean())]
    low = u.min() if u.min() in stops else min(low, u.min())
    high = u.max() if u.max() in stops else max(high, u.max())
    return float(low), float(high)


def _describe_limits(low: float, high: float) -> str:
    limits = [number(end, 4) for end in (low, high) if np.isfinite(end)]
    return f"The output stops at {' and '.join(limits)}." if limits else "The output has no limit."
