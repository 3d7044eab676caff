"""The simplest description of one output that its record supports."""

from collections.abc import Callable, Sequence

import numpy as np

from .evidence import (
    EXACT,
    MATTERS,
    PLAIN,
    beats,
    by_effect,
    earns_drift,
    earns_form,
    earns_start,
    is_lost,
    merit,
    simplest,
)
from .output_error import FINAL_RTOL, MOVING, REST, TRANSIENT, Path, Record, Solution, Start, refine
from .scan import scan
from .structures import FOPDT, INTEGRATOR_WITH_ZERO, SOPDT, Form

SEARCH_ROWS = 5_000
STARTING_POINTS = 3
BANK_LAGS = 7
MAX_SWEEPS = 4
ASTRAY = 0.1  # of the output's variance: paths that leave more are no guide to better ones
LONG_LAG = 0.5  # of the test's length: it could be an integrator, or a drift


def identify(
    whole: Record,
    forms: Sequence[Form],
    starts: Sequence[Start],
    report: Callable[[float], object] = lambda share: None,
) -> Solution:
    """The best of `forms` for each path, from the simplest of `starts` that will do.

    The search works on some of the rows. `report` is told what share of the work is done.
    """
    record = whole.rows(_thinned(len(whole.time)))
    best = _describe(record, forms, starts, report)
    if list(starts) != [REST] and not record.drifts:
        best = _with_drift(best, forms, starts)
    return refine(whole._replace(drifts=best.record.drifts), best.paths, best.start, FINAL_RTOL)


def _describe(
    record: Record,
    forms: Sequence[Form],
    starts: Sequence[Start],
    report: Callable[[float], object] = lambda share: None,
) -> Solution:
    first = (
        FOPDT
        if FOPDT in forms
        else next(form for form in forms[::-1] if form != INTEGRATOR_WITH_ZERO)
    )
    found = [_search(record, first, start) for start in dict.fromkeys([starts[0], starts[-1]])]
    best = _choose_start(found, starts)
    # With several inputs go round twice: a wrong form on one path hides the right one on another.
    inputs = len(record.moves)
    turns = by_effect(best) * min(inputs, 2) if len(forms) > 1 else []
    for k, j in enumerate(turns):
        report((k + 1) / (len(turns) + 2))
        if k < inputs or any(path.form != first for path in best.paths):
            best = _choose_form(best, j, forms, starts)
    report((len(turns) + 1) / (len(turns) + 2))
    best = _skip_start(_choose_start([_cross_samples(best)], starts))
    for j in turns[:inputs] if best.start.skip else []:
        best = _choose_form(best, j, forms, [best.start])
    return _restrain(_settle(best) if FOPDT in forms else best)


def _with_drift(steady: Solution, forms: Sequence[Form], starts: Sequence[Start]) -> Solution:
    """Choose again beside a ramp, if one helps. An integrator's initial state is one already."""
    record = steady.record._replace(drifts=True)
    if all(form.integrates for form in forms):
        return steady
    if _integrates(steady) or steady.cost > ASTRAY * len(record.time):
        probe = _search(record, FOPDT, starts[0])
    else:
        probe = refine(record, steady.paths, steady.start)
    if probe.cost >= PLAIN * steady.cost:
        return steady
    drifting = _describe(record, forms, starts)
    return drifting if earns_drift(drifting, steady) and not _integrates(drifting) else steady


def _integrates(solution: Solution) -> bool:
    return any(path.form.integrates for path in solution.paths)


def _best(candidates: Sequence[Solution]) -> Solution:
    return min(candidates, key=merit)


def _thinned(rows: int) -> slice | np.ndarray:
    """The first rows, and others from all over that keep step with no period of the input."""
    if rows <= SEARCH_ROWS:
        return slice(None)
    spread = np.random.default_rng(0).integers(rows, size=SEARCH_ROWS)
    return np.unique([*range(SEARCH_ROWS // 10), *spread, rows - 1])


def _search(record: Record, form: Form, start: Start) -> Solution:
    """Find first paths, then search for each again in turn while that helps."""
    if form.lags == 2:
        best = _search(record, FOPDT, start)
        for j in by_effect(best):
            best = _with_form(best, j, form)
    else:
        best = _first_paths(record, form, start)
    for _ in range(MAX_SWEEPS if len(record.moves) > 1 else 0):
        before = best.cost
        for j in range(len(record.moves)):
            best = _best([best, _with_form(best, j, form)])
        if best.cost > 0.99 * before or best.cost < EXACT**2 * len(record.time):
            break
    return best


def _first_paths(record: Record, form: Form, start: Start) -> Solution:
    """Each path on its own, with a bank of lags standing in for each of the others."""
    if len(record.moves) == 1:
        guesses = scan(record, 0, form, start, [], STARTING_POINTS)
        return _best([refine(record, [guess], start) for guess in guesses])
    rates = -1 / np.geomspace(1, record.time[-1], BANK_LAGS)
    banks = [np.vstack([one.lagged((p,), record.time) for p in rates]) for one in record.moves]
    paths = [
        scan(record, j, form, start, banks[:j] + banks[j + 1 :], 1)[0] for j in range(len(banks))
    ]
    return refine(record, paths, start)


def _with_form(solution: Solution, j: int, form: Form) -> Solution:
    """Search for path `j` afresh, letting the other paths give way to first order."""
    record, paths, start = solution.record, solution.paths, solution.start
    others = [k for k in range(len(paths)) if k != j]
    known = [part[k] for k in others for part in (solution.blocks, solution.slopes)]
    guesses = scan(record, j, form, start, known, STARTING_POINTS)
    # On a coarse grid an inverse response passes for more delay.
    if form.gains > 1 and paths[j].form.lags:
        delay, log_lag, *_ = paths[j].x
        earlier = np.unique(np.maximum(delay - np.exp(log_lag) * np.array([0.5, 1.5]), 0))
        guesses += [Path(form, (one, log_lag, *np.log(form.ratios[1:2]))) for one in earlier]
    return _best([refine(record, _put(paths, j, guess), start) for guess in guesses])


def _put(paths: Sequence[Path], j: int, path: Path) -> list[Path]:
    return [*paths[:j], path, *paths[j + 1 :]]


def _choose_start(found: Sequence[Solution], starts: Sequence[Start]) -> Solution:
    record = found[0].record
    each = [
        _best([one if one.start == start else refine(record, one.paths, start) for one in found])
        for start in starts
    ]
    return simplest(each, earns_start)


def _choose_form(now: Solution, j: int, forms: Sequence[Form], starts: Sequence[Start]) -> Solution:
    """The form of path `j`. If that changes how the test seems to start, choose once more."""
    for _ in range(2):
        offered = _offered(now, j, forms)
        if now.paths[j].form == offered[0] and now.cost < EXACT**2 * len(now.residual):
            break
        each = [now if form == now.paths[j].form else _with_form(now, j, form) for form in offered]
        each[1:] = [one for one in each[1:] if not _mimics_drift(one, j)]
        before, found = now.start, [simplest(each, earns_form)]
        if found[0] is now:
            break
        if before != starts[0]:
            plain = Solution(now.record, found[0].paths, starts[0])
            found.append(_with_form(plain, j, plain.paths[j].form))
        if (now := _choose_start(found, starts)).start == before:
            break
    return now


def _offered(solution: Solution, j: int, forms: Sequence[Form]) -> list[Form]:
    """The forms worth trying, in order of preference.

    Only a very slow path can be an integrator. Beside a stronger path that settles, it has to
    prove that it is one.
    """
    if FOPDT not in forms:
        return list(forms)
    if not _is_slow(solution, j):
        return [form for form in forms if not form.integrates]
    if _is_slow(solution, by_effect(solution)[0]):
        return list(forms)
    return sorted(forms, key=lambda form: form != FOPDT)


def _is_slow(solution: Solution, j: int) -> bool:
    form, x, _ = solution.paths[j]
    return bool(form.integrates or np.exp(x[1]) > LONG_LAG * solution.record.time[-1])


def _mimics_drift(solution: Solution, j: int) -> bool:
    """True for a zero beside a pole that the test is too short to see, which fits any drift."""
    form, x, _ = solution.paths[j]
    if form.gains == 1 or solution.cost < MATTERS**2 * len(solution.residual):
        return False
    lead = abs(form.values(x, solution.weights[j]).lead) * form.integrates
    return bool(max(np.exp(x[1]), lead) > LONG_LAG * solution.record.time[-1])


def _skip_start(solution: Solution) -> Solution:
    """Leave out the first dead time, if moves from before the record show in it."""
    record, skip = solution.record, max(path.x[0] for path in solution.paths) + 1.5
    if solution.start == REST or np.mean(record.time < skip) > 1 / 3:
        return solution
    skipping = refine(record, solution.paths, TRANSIENT._replace(name=MOVING.name, skip=skip))
    return simplest([solution, skipping], earns_start)


def _cross_samples(best: Solution) -> Solution:
    """The error has a kink at each whole sample of delay: look on the other side of the next."""
    for j in range(len(best.paths)):
        path = best.paths[j]
        near = [path._replace(x=(path.x[0] + step, *path.x[1:])) for step in (-0.7, 0.7)]
        tried = [refine(best.record, _put(best.paths, j, one), best.start) for one in near]
        best = _best([best, *tried])
    return best


def _settle(best: Solution) -> Solution:
    """Where another input's effect settles, an integrator must fit better than a lag does.

    The lag is no longer than the test, so that a true integrator can tell itself from it.
    """
    paths = range(len(best.paths))
    if all(_is_slow(best, j) or is_lost(best, j, best.noise) for j in paths):
        return best
    for j in (j for j in paths if best.paths[j].form.integrates):
        form = (SOPDT if best.paths[j].form.lags else FOPDT)._replace(longest=1)
        best = _best([best, _with_form(best, j, form)])
    return best


def _restrain(best: Solution) -> Solution:
    """Keep weak paths from chasing the noise, with any lag and so with any gain.

    One that is lost in the noise borrows the strongest path's dynamics. Another has its lag held
    to the length of the test, unless the record objects.
    """
    main, *others = by_effect(best)
    for j in reversed(others):
        path = best.paths[j]
        simple = _if_as_good(best, j, best.paths[main]._replace(borrowed=True))
        if simple and any(is_lost(one, j, best.noise) for one in (simple, best)):
            best = simple
        elif not path.form.integrates and np.exp(path.x[1]) > best.record.time[-1]:
            best = _if_as_good(best, j, path._replace(form=path.form._replace(longest=1))) or best
    return best


def _if_as_good(best: Solution, j: int, path: Path) -> Solution | None:
    simple = refine(best.record, _put(best.paths, j, path), best.start)
    is_close = PLAIN * simple.cost < best.cost + EXACT**2 * len(best.residual)
    return simple if is_close and not beats(best, simple, len(best.residual)) else None
