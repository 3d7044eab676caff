"""The fit of one output, together with the choice of its rows. Each depends on the other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._numerics.arrays import Bools, Floats, Ints
from .._progress import Report
from ..records.conditions import Compression
from . import outliers
from .criterion import best_of, bic, is_lost, is_ruled_out
from .dead_time import at_median_delay
from .noise import FALSE_ALARM
from .record import Background, Record
from .residuals import check
from .scaling import ROWS_PER_SIGNAL, Output
from .selection import identify, with_backlash
from .solution import FINAL_RTOL, Solution, refine
from .stretches import Reason, leave_out, nearby, restarts
from .structures import Form

SEARCH_ROWS = 5_000  # enough to choose a structure; its parameters are then fitted to all the rows
REACH = 300  # rows on either side of an excitation: they show its response, and the load
FEWEST_MEANS = 300
DROWNED = 0.01  # of the output's variance: a smaller load biases nothing
ROWS_PER_RESPONSE = 15  # finer rows spend the noise model on what no loop can follow


class Search(NamedTuple):
    """What is tried for each output."""

    forms: Sequence[Form]
    backgrounds: list[Background]
    valves: Sequence[int]  # the inputs that may have backlash
    excitation: Floats | None  # at each row, under feedback


class Fitted(NamedTuple):
    """A solution, and the `Reason` of each row of the test."""

    solution: Solution
    reasons: Ints
    rivals: Sequence[Solution] = ()  # fits with another backlash, which the record allows too


def fit_output(output: Output, reasons: Ints, compression: Compression | None, search: Search, report: Report) -> Fitted:
    """Fit the rows that have no reason against them, then leave out what the fit shows up."""
    spacing = _stored_spacing(compression, reasons) if search.excitation is not None else 1
    calm = _without_jumps(output, reasons, search)
    found = _identified(output, calm, search, spacing, lambda share: report(0.6 * share))
    if (coarser := _spacing(found, len(reasons))) > spacing:
        found = _identified(output, calm, search, coarser)
        spacing = coarser
    if search.excitation is None and _answers_early(found):
        output = output.with_early_answers()
        found = _identified(output, reasons, search, spacing)

    reasons = _without_idle_rows(output, reasons, search, found)
    found = found.on(output.record(np.maximum(reasons, calm), spacing))
    # Jumps are judged by a model that they have not bent.
    found = Solution(output.record(reasons, spacing), found.paths, found.background)
    # Between readings that are further apart than a response, every corner looks like an upset.
    is_coarse = compression is not None and compression.factor > response_time(found)
    for _ in range(0 if is_coarse else 3):  # a large upset hides a smaller one
        report(0.7)
        upsets = _upsets(output, search, found) & (reasons == Reason.USED)
        if not upsets.any() or not _has_enough(output, leave_out(reasons, upsets, Reason.UPSET)):
            break
        reasons = leave_out(reasons, upsets, Reason.UPSET)
        found = _identified(output, reasons, search, spacing).on(output.record(reasons, spacing))

    if (suspected := reasons == Reason.SPIKE).any():
        rows = suspected | (reasons == Reason.USED)
        error = output.y[rows] - found.predict(output.time[rows])
        is_spike = outliers.spikes(error, suspected[rows], found)
        reasons = reasons.copy()
        reasons[rows] = np.where(is_spike, Reason.SPIKE, Reason.USED)
    report(0.9)
    found = _robust_to_misfit(found.on(output.record(reasons, spacing), FINAL_RTOL))
    if not found.background.noise:
        return Fitted(found, reasons)
    found, rivals = _backlash_and_rivals(found, search.valves)
    for j in range(len(found.paths)):
        found = at_median_delay(found, j)
    return Fitted(found, reasons, rivals)


def response_time(solution: Solution, j: int | None = None) -> float:
    """The time in which a loop around path `j`, or the strongest, can first answer, in samples.

    That is its dead time with the smaller lag and the hold, and a little of the larger lag.
    """
    j = solution.by_effect()[0] if j is None else j
    form, x, *_ = solution.paths[j]
    values = form.values(x, solution.gains(j))
    delay = values.delay + (values.tau if form.integrates else values.tau2) + 0.5
    return float(delay + min(np.inf if form.integrates else abs(values.tau) / 10, delay / 2))


def rows_ahead(solution: Solution) -> int:
    """How far a prediction under feedback looks ahead: well past the plant's first answer."""
    return int(np.ceil(2 * response_time(solution) / solution.record.spacing))


def _identified(
    output: Output, reasons: Ints, search: Search, spacing: int, report: Report = lambda share: None
) -> Solution:
    record = _for_search(output, reasons, search, spacing)
    return identify(record, search.forms, search.backgrounds, report, search.valves)


def _for_search(output: Output, reasons: Ints, search: Search, spacing: int) -> Record:
    """At most about `SEARCH_ROWS` rows.

    A noise model needs them in runs: they are those around the strongest excitations. Otherwise
    they are the first rows, and others from all over that keep step with no period of the input.
    """
    used = reasons == Reason.USED
    if search.excitation is not None:
        strength = nearby(search.excitation * used, REACH * spacing) * used
        best = np.argsort(-strength - used, kind="stable")[: SEARCH_ROWS * spacing]
        kept = np.isin(np.arange(len(used)), best)
        return output.record(reasons, spacing, None if kept[used].all() else kept)
    record = output.record(reasons)
    rows = len(record.time)
    if rows <= SEARCH_ROWS:
        return record
    spread = np.random.default_rng(0).integers(rows, size=SEARCH_ROWS)
    return record.rows(np.unique([*range(SEARCH_ROWS // 10), *spread, rows - 1]))


def _stored_spacing(compression: Compression | None, reasons: Ints) -> int:
    """The samples in a row, so that a noise model does not learn a historian's straight lines."""
    most = np.count_nonzero(reasons == Reason.USED) / FEWEST_MEANS
    return max(int(min(compression.factor / 2, most)), 1) if compression else 1


def _spacing(found: Solution, rows: int) -> int:
    """The samples in a row, for a loop that is slow beside its record's step."""
    most = rows // (SEARCH_ROWS // 4)
    if not found.background.noise:
        return 1
    if is_lost(found, found.by_effect()[0]):
        return min(most, ROWS_PER_RESPONSE)
    return int(min(most, response_time(found) / ROWS_PER_RESPONSE))


def _without_jumps(output: Output, reasons: Ints, search: Search) -> Ints:
    """Leave out what looks like a sudden upset, which would lead a noise model far astray."""
    if search.excitation is None:
        return reasons
    used = reasons == Reason.USED
    is_jump = np.zeros(len(used), bool)
    is_jump[used] = outliers.jumps(output.y[used], _just_after(search.excitation, REACH // 6)[used])
    fewer = leave_out(reasons, is_jump, Reason.UPSET)
    return fewer if _has_enough(output, fewer) else reasons


def _just_after(excitation: Floats, rows: int) -> Bools:
    """The rows that follow an excitation. Its own row does not, as an upset may pose as one."""
    return maximum_filter1d(np.append(False, excitation[:-1] > 0), rows + 1, origin=rows // 2)


def _answers_early(found: Solution) -> bool:
    """True if a dead time of less than 0 is worth a parameter.

    An input that moves between the rows, where it is taken as held, seems to act ahead of time.
    """
    record = found.record
    if min(path.x[0] for path in found.paths) > 0.5 or any(one.delay for one in record.fixed):
        return False
    paths = [path._replace(x=(path.x[0] - 0.6, *path.x[1:])) for path in found.paths]
    early = refine(record._replace(delays=record.delays - [1.0, 0.0]), paths, found.background)
    is_early = min(path.x[0] for path in early.paths) < -0.1
    return is_early and bic(early) + 2 * np.log(len(record.time)) < bic(found)


def _robust_to_misfit(found: Solution) -> Solution:
    """The output-error fit instead, if the form plainly misfits and the moves drown the load.

    A noise model weighs the fastest changes most, so that a misfit spoils the gain. And feedback
    biases a simulation's error only by about the load's share of the output's variance.
    """
    record = found.record
    if not found.background.noise or any(path.form.unstable for path in found.paths):
        return found
    if check(found.residual, found).independent > FALSE_ALARM:
        return found
    white = found.background._replace(noise=None)
    plain = refine(record, [path._replace(backlash=0.0) for path in found.paths], white)
    if any(path.backlash for path in found.paths):  # unless it is plain, it is the misfit too
        loose = refine(record, found.paths, white)
        plain = loose if loose.cost < plain.cost / 2 else plain
    is_drowned = plain.cost < DROWNED * len(record.y) * record.y.var()
    return plain.on(record, FINAL_RTOL) if is_drowned else found


def _backlash_and_rivals(found: Solution, valves: Sequence[int]) -> tuple[Solution, list[Solution]]:
    """The best fit with backlash or without, and the others that the record does not rule out.

    A wide backlash with a high gain can fit as well as no backlash with a low gain and more dead
    time. The criterion must choose one, but the intervals are to hold both.
    """
    candidates = [found]
    for j in valves:
        if found.record.fixed[j].gain != 0 and not found.paths[j].borrowed:
            candidates += with_backlash(found, j)
    best = best_of(candidates)
    return best, [one for one in candidates if one is not best and not is_ruled_out(one, best)]


def _without_idle_rows(output: Output, reasons: Ints, search: Search, found: Solution) -> Ints:
    """Leave out the rows that answer unknown moves, and those far from any excitation."""
    delay = max(path.x[0] for path in found.paths) + 1
    edges = np.append(-np.inf, output.time[restarts(output.tests, reasons)])
    since = output.time - edges[np.searchsorted(edges, output.time, "right") - 1]
    fewer = leave_out(reasons, since < delay, Reason.UNKNOWN_INPUT)
    if search.excitation is not None and search.excitation.any():
        reach = int(max(REACH, REACH * response_time(found) / ROWS_PER_RESPONSE))
        fewer = leave_out(fewer, nearby(search.excitation, reach) == 0, Reason.NO_EXCITATION)
    return fewer if _has_enough(output, fewer) else reasons


def _upsets(output: Output, search: Search, found: Solution) -> Bools:
    """The rows of the test in which something other than the inputs moves the output."""
    time = found.record.time
    if search.excitation is None:
        is_upset = outliers.sudden_shift(found)
    else:
        ahead = rows_ahead(found)
        is_response = _just_after(search.excitation, 3 * ahead * found.record.spacing)
        is_upset = outliers.bursts(found, ahead, np.interp(time, output.time, is_response) > 0)
    return np.interp(output.time, time, is_upset) > 0.5


def _has_enough(output: Output, reasons: Ints) -> bool:
    least = 2 * ROWS_PER_SIGNAL * (len(output.steps) + 1)
    return int(np.count_nonzero(reasons == Reason.USED)) >= least
