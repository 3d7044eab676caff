"""The fit of one output, together with the choice of its rows. Each depends on the other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._numerics.arrays import Bools, Floats, Ints
from .._progress import Report
from ..records.conditions import Compression
from . import outliers
from .criterion import best_of, bic, is_insignificant, is_ruled_out
from .dead_time import at_median_delay
from .noise import FALSE_ALARM
from .record import Background, Record
from .residuals import MAX_ROWS, check_residual
from .scaling import ROWS_PER_SIGNAL, Output
from .selection import identify, with_best_noise, with_other_backlash
from .solution import FINAL_RTOL, Solution, refine
from .stretches import Reason, leave_out, nearby, restarts
from .structures import Form

SEARCH_ROWS = 5_000  # enough to choose a structure; its parameters are then fitted to all the rows
EXCITATION_REACH = 300  # rows on either side of an excitation: they show its response, and the load
FEWEST_MEANS = 60  # of a compressed output: five for each parameter of a path and its noise
SMALL_LOAD = 0.01  # of the output's variance: a smaller load biases nothing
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


def fit_output(
    output: Output, reasons: Ints, compression: Compression | None, search: Search, report: Report
) -> Fitted:
    """Fit the rows that have no reason against them, then leave out what the fit shows up."""
    # A first model, without the rows that look like sudden upsets.
    is_closed = search.excitation is not None
    spacing = _spacing_for_compression(compression, reasons) if is_closed else 1
    calm = _without_jumps(output, reasons, search)
    found = _identified(output, calm, search, spacing, lambda share: report(0.6 * share))
    if (coarser := _spacing_for_slow_loop(found, len(reasons))) > spacing:
        spacing = coarser
        found = _identified(output, calm, search, spacing)
    if not is_closed and _answers_early(found):
        output = output.with_early_answers()
        found = _identified(output, reasons, search, spacing)

    # The jumps come back, to be judged by a model that they have not bent.
    reasons = _without_idle_rows(output, reasons, search, found)
    found = found.refit(output.record(np.maximum(reasons, calm), spacing))
    found = Solution(output.record(reasons, spacing), found.paths, found.background)
    # Between readings that are further apart than a response, every corner looks like an upset.
    if compression is None or compression.factor <= response_time(found):
        found, reasons = _without_upsets(output, reasons, search, found, report)
    reasons = _with_spikes_judged(output, reasons, found)

    # The final parameters, from all the rows that are left.
    report(0.9)
    found = _output_error_if_misfit(found.refit(output.record(reasons, spacing), FINAL_RTOL))
    if not found.background.noise:
        return Fitted(found, reasons)
    rivals: list[Solution] = []
    if len(found.record.time) <= MAX_ROWS:  # on more, a second search takes most of the time
        found, rivals = _backlash_and_rivals(with_best_noise(found), search.valves)
    for j in range(len(found.paths)):
        found = at_median_delay(found, j)
    return Fitted(found, reasons, rivals)


def response_time(solution: Solution, j: int | None = None) -> float:
    """The time in which a loop around path `j`, or the strongest, can first answer, in samples.

    That is its dead time with the smaller lag and the hold, and a little of the larger lag.
    """
    j = solution.by_effect()[0] if j is None else j
    form = solution.paths[j].form
    values = solution.values(j)
    minor_lag = values.tau if form.integrates else values.tau2
    major_lag = np.inf if form.integrates else abs(values.tau)
    effective_delay = values.delay + minor_lag + 0.5
    return float(effective_delay + min(major_lag / 10, effective_delay / 2))


def crossover(solution: Solution, j: int) -> float:
    """The frequency at which a tight loop around path `j` would cross over, per sample."""
    return 1 / (2 * response_time(solution, j))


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
        strength = nearby(search.excitation * used, EXCITATION_REACH * spacing) * used
        best = np.argsort(-strength - used, kind="stable")[: SEARCH_ROWS * spacing]
        kept = np.isin(np.arange(len(used)), best)
        return output.record(reasons, spacing, None if kept[used].all() else kept)
    record = output.record(reasons)
    rows = len(record.time)
    if rows <= SEARCH_ROWS:
        return record
    spread = np.random.default_rng(0).integers(rows, size=SEARCH_ROWS)
    return record.rows(np.unique([*range(SEARCH_ROWS // 10), *spread, rows - 1]))


def _spacing_for_compression(compression: Compression | None, reasons: Ints) -> int:
    """The samples to average into a row, lest the noise model learn a historian's lines."""
    most = np.count_nonzero(reasons == Reason.USED) / FEWEST_MEANS
    return max(int(min(compression.factor / 2, most)), 1) if compression else 1


def _spacing_for_slow_loop(found: Solution, rows: int) -> int:
    """The samples to average into a row, for a loop that is slow beside its record's step."""
    most = rows // (SEARCH_ROWS // 4)
    if not found.background.noise:
        return 1
    if is_insignificant(found, found.by_effect()[0]):
        return min(most, ROWS_PER_RESPONSE)
    return int(min(most, response_time(found) / ROWS_PER_RESPONSE))


def _without_jumps(output: Output, reasons: Ints, search: Search) -> Ints:
    """Leave out what looks like a sudden upset, which would lead a noise model far astray."""
    if search.excitation is None:
        return reasons
    used = reasons == Reason.USED
    is_jump = np.zeros(len(used), bool)
    is_jump[used] = outliers.jumps(
        output.y[used], _just_after(search.excitation, EXCITATION_REACH // 6)[used]
    )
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
    if min(path.delay for path in found.paths) > 0.5 or any(one.delay for one in record.fixed):
        return False
    paths = [path.with_delay(path.delay - 0.6) for path in found.paths]
    early = refine(record._replace(delays=record.delays - [1.0, 0.0]), paths, found.background)
    is_early = min(path.delay for path in early.paths) < -0.1
    return is_early and bic(early) + 2 * np.log(len(record.time)) < bic(found)


def _output_error_if_misfit(found: Solution) -> Solution:
    """The output-error fit instead, if the form plainly misfits and the moves drown the load.

    A noise model weighs the fastest changes most, so that a misfit spoils the gain. And feedback
    biases a simulation's error only by about the load's share of the output's variance.
    """
    record = found.record
    if not found.background.noise or any(path.form.unstable for path in found.paths):
        return found
    if check_residual(found.residual, found).independent > FALSE_ALARM:
        return found
    white = found.background._replace(noise=None)
    simulation = refine(record, [path._replace(backlash=0.0) for path in found.paths], white)
    if any(path.backlash for path in found.paths):
        # Unless backlash halves the squared error, it only stood in for the misfit.
        with_play = refine(record, found.paths, white)
        simulation = with_play if with_play.cost < simulation.cost / 2 else simulation
    is_load_small = simulation.cost < SMALL_LOAD * len(record.y) * record.y.var()
    return simulation.refit(record, FINAL_RTOL) if is_load_small else found


def _backlash_and_rivals(found: Solution, valves: Sequence[int]) -> tuple[Solution, list[Solution]]:
    """The best fit with backlash or without, and the others that the record does not rule out.

    A wide backlash with a high gain can fit as well as no backlash with a low gain and more dead
    time. The criterion must choose one, but the intervals are to hold both.
    """
    candidates = [found]
    for j in valves:
        if found.record.fixed[j].gain != 0 and not found.paths[j].borrowed:
            candidates += with_other_backlash(found, j)
    best = best_of(candidates)
    return best, [one for one in candidates if one is not best and not is_ruled_out(one, by=best)]


def _without_idle_rows(output: Output, reasons: Ints, search: Search, found: Solution) -> Ints:
    """Leave out the rows that answer unknown moves, and those far from any excitation."""
    delay = max(path.delay for path in found.paths) + 1
    edges = np.append(-np.inf, output.time[restarts(output.tests, reasons)])
    since = output.time - edges[np.searchsorted(edges, output.time, "right") - 1]
    fewer = leave_out(reasons, since < delay, Reason.UNKNOWN_INPUT)
    if search.excitation is not None and search.excitation.any():
        reach = int(
            max(EXCITATION_REACH, EXCITATION_REACH * response_time(found) / ROWS_PER_RESPONSE)
        )
        fewer = leave_out(fewer, nearby(search.excitation, reach) == 0, Reason.NO_EXCITATION)
    return fewer if _has_enough(output, fewer) else reasons


def _without_upsets(
    output: Output, reasons: Ints, search: Search, found: Solution, report: Report
) -> tuple[Solution, Ints]:
    """Leave out the upsets, and choose the structure anew without them."""
    spacing = found.record.spacing
    for _ in range(3):  # a large upset hides a smaller one
        report(0.7)
        upsets = _upsets(output, search, found) & (reasons == Reason.USED)
        fewer = leave_out(reasons, upsets, Reason.UPSET)
        if not upsets.any() or not _has_enough(output, fewer):
            break
        reasons = fewer
        found = _identified(output, reasons, search, spacing).refit(output.record(reasons, spacing))
    return found, reasons


def _with_spikes_judged(output: Output, reasons: Ints, found: Solution) -> Ints:
    """Take back the suspected spikes that the model explains."""
    suspected = reasons == Reason.SPIKE
    if not suspected.any():
        return reasons
    rows = suspected | (reasons == Reason.USED)
    error = output.y[rows] - found.predict(output.time[rows])
    is_spike = outliers.spikes(error, suspected[rows], found)
    judged = reasons.copy()
    judged[rows] = np.where(is_spike, Reason.SPIKE, Reason.USED)
    return judged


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
