"""The description of one output that has the least BIC.

A candidate is a form for each path and a background, which under feedback includes a noise model.
There are too many to fit them all, so the search is stepwise: it makes the best choice for one
part with the rest held, and goes round until no step lowers the error.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter

import numpy as np

from .._numerics.arrays import Floats
from .._progress import Report
from .criterion import best_noise_of, best_of, is_insignificant, is_slow, unverifiable_parts
from .dead_time import at_median_delay
from .held import through_backlash
from .noise import EXACT
from .noise_model import MOST_POLES
from .record import REST, Background, Fixed, Path, Record
from .scan import scan
from .solution import Solution, refine
from .structures import FOPDT, LAGGED_INTEGRATOR, Form

BANK_LAGS = 7  # first-order lags, whose weighted sum imitates a path that is not yet known
BACKLASH_STARTS = (0.08, 0.35)  # of the input's range: the error often has a minimum near each
MAX_ROUNDS = 4
COMPARABLE_COST = 0.9  # of the squared error: a background that leaves more hides no form
CONVERGED_COST = 0.99  # a step that leaves more of the squared error has changed nothing

Step = Callable[[Solution], Solution]

_cost = attrgetter("cost")


def identify(
    record: Record,
    forms: Sequence[Form],
    backgrounds: list[Background],
    report: Report = lambda share: None,
    valves: Sequence[int] = (),
) -> Solution:
    """The best of `forms` for each path, with the best of `backgrounds`, the simplest first.

    `report` is told what share of the work is done. The inputs `valves` may have backlash.
    """
    if backgrounds[0].noise and len(backgrounds) > 1:
        # Beside a drifting load a free state hides the forms, so each start gets its own search.
        return best_of([identify(record, forms, [one], valves=valves) for one in backgrounds])
    first = LAGGED_INTEGRATOR if all(form.integrates for form in forms) else FOPDT
    best = _starting_point(record, first, backgrounds)
    steps: list[Step] = [partial(_best_backlash, j=j) for j in valves if j in _nonzero_paths(best)]
    steps += _form_steps(best, forms)
    if best.background.noise and len(_nonzero_paths(best)) > 1:
        steps += [partial(_from_another_path, j=j, forms=forms) for j in _nonzero_paths(best)]
    if best.background.noise:
        # A missing lag makes a path look slow, and a rich noise model would then take its place.
        looks_slow = any(is_slow(best, j) for j in _nonzero_paths(best))
        steps = [*steps, with_best_noise] if looks_slow else [with_best_noise, *steps]
    steps += [partial(_best_background, backgrounds=backgrounds)]
    best = _stepwise(best, steps, report)
    for j in _nonzero_paths(best):
        best = (at_median_delay if best.background.noise else _across_samples)(best, j)
    for j in reversed(_nonzero_paths(best)[1:]):
        best = _borrowing_if_insignificant(best, j)
    return best


def _nonzero_paths(now: Solution) -> list[int]:
    """The paths that are not fixed at zero, from the strongest."""
    return [j for j in now.by_effect() if now.record.fixed[j].gain != 0]


def _form_steps(now: Solution, forms: Sequence[Form]) -> list[Step]:
    fixed = now.record.fixed
    return [partial(_best_form, j=j, forms=fixed[j].forms or forms) for j in _nonzero_paths(now)]


def _starting_point(record: Record, form: Form, backgrounds: list[Background]) -> Solution:
    """A fit with the simplest background that does about as well as the fullest.

    BIC cannot judge the background until the forms are right, and a missing one spoils them all.
    """
    simplest = _first_fit(record, form, backgrounds[0])
    if len(backgrounds) == 1:
        return simplest
    fullest = _first_fit(record, form, backgrounds[-1])
    if fullest.cost >= COMPARABLE_COST * simplest.cost or unverifiable_parts(fullest):
        return simplest
    between = (refine(record, fullest.paths, one) for one in backgrounds[1:-1])
    return next((one for one in between if fullest.cost >= COMPARABLE_COST * one.cost), fullest)


def _first_fit(record: Record, form: Form, background: Background) -> Solution:
    """Paths of one form. Each is first sought with a bank of lags standing in for the others."""
    forms = [fixed.forms[0] if fixed.forms else form for fixed in record.fixed]
    if len(record.moves) == 1:
        guesses = scan(record, 0, forms[0], background, [])
        if background.noise and min(guess.delay for guess in guesses) > record.time[-1] / 30:
            # Under a poor noise model, one move of the set point can pass for another's answer.
            short = record._replace(delays=np.minimum(record.delays, record.time[-1] / 30))
            guesses += scan(short, 0, forms[0], background, [])[:1]
        return min((refine(record, [guess], background) for guess in guesses), key=_cost)
    poles = -1 / np.geomspace(record.spacing, record.time[-1], BANK_LAGS)
    banks = [np.vstack([one.lagged((p,), record.time) for p in poles]) for one in record.moves]
    paths = [
        scan(record, j, forms[j], background, banks[:j] + banks[j + 1 :])[0]
        for j in range(len(banks))
    ]
    first = refine(record, paths, background)
    return _stepwise(first, _form_steps(first, [form]), lambda share: None)


def _stepwise(best: Solution, steps: list[Step], report: Report) -> Solution:
    """Take the steps in turn, until all of them are settled."""
    settled = 0
    for done, step in enumerate(steps * MAX_ROUNDS, 1):
        before = best.cost
        best = step(best)
        report(done / (done + len(steps)))
        settled = 1 if best.cost < CONVERGED_COST * before - EXACT**2 else settled + 1
        if settled == len(steps):
            break
    return best


def _best_background(now: Solution, backgrounds: list[Background]) -> Solution:
    """Try each background and, if the test is not at rest, leaving out its first rows."""
    record = now.record
    others = [one._replace(noise=now.background.noise) for one in backgrounds]
    best = best_of([*(refine(record, now.paths, b) for b in others if b != now.background), now])
    # Moves from before the record arrive until the dead time has passed, and a sample or so more.
    skip = max(path.delay for path in best.paths) + 1.5
    is_at_rest = best.background._replace(noise=None) == REST
    if is_at_rest or np.mean(record.age() < skip) > 1 / 3:
        return best
    skipping = best.background._replace(step=False, state=True, skip=skip)
    return best_of([best, refine(record, best.paths, skipping)])


def with_best_noise(now: Solution) -> Solution:
    """Add a pole and a zero to the noise model, slow or fast, for as long as that is better."""
    while (noise := now.background.noise) and noise.poles < MOST_POLES:
        backgrounds = [now.background._replace(noise=noise.extended(z)) for z in (0.95, 0.5)]
        best = best_noise_of([now, *(refine(now.record, now.paths, one) for one in backgrounds)])
        if best is now:
            break
        now = best
    return now


def _best_backlash(now: Solution, j: int) -> Solution:
    return best_of([now, *with_other_backlash(now, j)])


def with_other_backlash(now: Solution, j: int) -> list[Solution]:
    """Fits that start from a narrow and a wide backlash in input `j`, and from none if it has one.

    Backlash and dead time pass for each other, so each width has its dead time sought afresh.
    """
    record, path = now.record, now.paths[j]
    fixed = [*record.fixed[:j], Fixed(shape=path.x[1:]), *record.fixed[j + 1 :]]
    others = _other_regressors(now, j)
    fits = []
    for width in (0.0, *BACKLASH_STARTS) if path.backlash else BACKLASH_STARTS:
        moves = list(record.moves)
        moves[j] = through_backlash(moves[j], width)
        delays = record.delays.copy()
        if width > path.backlash:  # it takes over a part of the dead time
            delays[j, 1] = min(delays[j, 1], path.delay + record.spacing)
        behind_valve = record._replace(moves=moves, delays=delays, fixed=fixed)
        guess = scan(behind_valve, j, path.form, now.background, others)[0]
        fits.append(_with_path(now, j, guess._replace(backlash=width)))
    return fits


def _best_form(now: Solution, j: int, forms: Sequence[Form]) -> Solution:
    """Try each form for path `j`. In an open loop only a path that looks slow can integrate."""
    own = now.paths[j].form
    if FOPDT in forms and not is_slow(now, j) and not now.background.noise:
        forms = [form for form in forms if not form.integrates]
    if own in forms and now.cost < EXACT**2 * len(now.residual):
        forms = forms[: forms.index(own) + 1]
    candidates = []
    for form in forms:
        is_known = form == own and len(now.paths) == 1 and not now.background.noise
        found = now if is_known else _with_form(now, j, form)
        candidates.append(min(now, found, key=_cost) if form == own else found)
        if len(now.paths) > 1 and not form.integrates and is_slow(found, j, 1.0):
            bounded = found.paths[j]._replace(form=form._replace(longest=1.0))
            candidates.append(_with_path(found, j, bounded))
    return best_of(candidates)


def _from_another_path(now: Solution, j: int, forms: Sequence[Form]) -> Solution:
    """Fit path `j` again, starting from the dynamics of the strongest other path.

    Under feedback the inputs move together, so one path can settle into making up for another's
    misfit. A search of either alone does not leave that minimum.
    """
    other = now.paths[next(k for k in _nonzero_paths(now) if k != j)]
    if other.form not in (now.record.fixed[j].forms or forms):
        return now
    guess = Path(other.form, other.x, backlash=now.paths[j].backlash)
    return best_of([now, _with_path(now, j, guess)])


def _with_form(now: Solution, j: int, form: Form) -> Solution:
    """Fit path `j` in another form, or seek it afresh in its own by a scan."""
    path = now.paths[j]
    if now.background.noise and form != path.form:
        return _with_resembling_form(now, j, form)
    guesses = scan(now.record, j, form, now.background, _other_regressors(now, j))
    if form.gains > 1 and path.form.lags:
        # On the scan's coarse grid an inverse response passes for more delay.
        delay, log_lag, *_ = path.x
        earlier = np.unique(np.maximum(delay - np.exp(log_lag) * np.array([0.5, 1.5]), 0))
        guesses += [Path(form, (one, log_lag, *np.log(form.ratios[1:2]))) for one in earlier]
    guesses = [guess._replace(backlash=path.backlash) for guess in guesses]
    if now.background.noise:
        return _with_best(now, j, guesses)
    return min((_with_path(now, j, guess) for guess in guesses), key=_cost)


def _with_resembling_form(now: Solution, j: int, form: Form) -> Solution:
    """Fit path `j` in another form, starting from shapes that act much like the present one."""
    path = now.paths[j]
    values = now.values(j)
    delay = values.delay + (values.tau if path.form.integrates else values.tau2)
    # From a lag that is too long to see, the error has no slope to follow.
    lags = [5 * (delay + 1), 20 * (delay + 1) if is_slow(now, j) else abs(values.tau)]
    guesses = [Path(form, x) for lag in lags for x in form.resembling(lag, delay)]
    # Backlash can stand in for a missing lag, or for an unstable pole.
    widths = {path.backlash, 0.0}
    groups = [[guess._replace(backlash=width) for guess in guesses] for width in widths]
    return best_of([_with_best(now, j, group) for group in groups])


def _other_regressors(now: Solution, j: int) -> list[Floats]:
    """The signals by which the paths other than `j` can give way, to first order."""
    plain = now.unwhitened()
    others = [k for k in _nonzero_paths(now) if k != j]
    return [part[k] for k in others for part in (plain.blocks, plain.slopes)]


def _with_path(now: Solution, j: int, path: Path) -> Solution:
    return refine(now.record, [*now.paths[:j], path, *now.paths[j + 1 :]], now.background)


def _with_best(now: Solution, j: int, guesses: list[Path]) -> Solution:
    """Refine only the guess for path `j` that begins with the least error."""

    def cost(guess: Path) -> float:
        paths = [*now.paths[:j], guess, *now.paths[j + 1 :]]
        return Solution(now.record, paths, now.background).cost

    return _with_path(now, j, min(guesses, key=cost))


def _borrowing_if_insignificant(now: Solution, j: int) -> Solution:
    """Try the strongest path's dynamics for a path that is lost in the noise.

    With dynamics of its own it would chase the noise, with any lag and so with any gain.
    """
    if any(value is not None for value in now.record.fixed[j]):
        return now
    main = now.paths[now.by_effect()[0]]
    borrowing = _with_path(now, j, Path(main.form, main.x, borrowed=True))
    return (
        best_of([borrowing, now])
        if is_insignificant(now, j) or is_insignificant(borrowing, j)
        else now
    )


def _across_samples(now: Solution, j: int) -> Solution:
    """The error has a kink at each whole sample of delay: look on the other side of the next."""
    path = now.paths[j]
    delays = path.delay + np.array([-0.7, 0.7])
    tried = [_with_path(now, j, path.with_delay(delay)) for delay in delays]
    return min(now, *tried, key=_cost)
