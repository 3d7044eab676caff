r"""Which of several fitted descriptions of an output its record supports.

The criterion is Schwarz's Bayesian information criterion (BIC) for coloured noise,

.. math:: -2 \log L + 2 k \log n + n_0 \log V,

with k parameters and n rows. The penalty is twice the usual one, as in the extended BIC, because
each candidate is itself the best of about n dead times. The last term is a prior for a small
squared error V. Without it, slow enough noise would excuse any smooth misfit.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from .noise import EXACT, FALSE_ALARM, Z95, deviance
from .record import REST
from .solution import DERIVATIVE_STEP, Solution, orthonormalize

PRIOR_ROWS = 30.0  # it takes a third of the squared error to pay for a parameter by that alone
COMPLEX_PAIR_PENALTY = 0.5  # parameters: poles that may be complex add a range, and no dimension
SLOW_PATH_PENALTY = (
    2.0  # parameters: one output seldom has both a path that settles and one that does not
)
SKIPPED_ROW_PENALTY = 3.0  # noise alone gives a row a deviance of 1
SLOW_LAG = 0.5  # of the test's length: it could be an integrator, or a drift
LEAST_EFFECT = 0.1  # of the output's spread: what an input does that explains next to nothing
UNVERIFIED_COST = 0.02  # of the squared error: no misfit in disguise leaves so little


def best_of(candidates: Sequence[Solution]) -> Solution:
    """The candidate of least BIC, among those with two rows or more for each parameter.

    One that assumes more than the rest takes part only if it explains nearly all that they leave.
    """
    fewest = min(one.unknowns for one in candidates)
    rivals = [one for one in candidates if one.unknowns <= max(fewest, (one.used.sum() - 1) / 2)]
    assumed = {one: unverifiable_parts(one) for one in rivals}
    sound = [one for one in rivals if assumed[one] == min(assumed.values())]
    least = min(one.cost for one in sound)
    return min(
        (one for one in rivals if one in sound or one.cost < UNVERIFIED_COST * least), key=bic
    )


def bic(solution: Solution) -> float:
    """The penalized likelihood; less is better.

    Without a noise model, least squares is not the likeliest fit under coloured noise, so the
    parameters that are off their bounds first take one Gauss-Newton step.
    """
    record = solution.record
    rows = len(record.time)
    log_cost = np.log(solution.cost + EXACT**2 * rows)
    skipped = np.count_nonzero(record.age() < solution.background.skip)
    penalty = (
        PRIOR_ROWS * log_cost
        + 2 * np.log(rows) * _parameter_count(solution)
        + SKIPPED_ROW_PENALTY * skipped
    )
    if noise := solution.background.noise:
        # Akaike's penalty: too simple a noise model biases the fit, and too rich a one does not.
        return rows * log_cost + 2 * len(noise.x) + penalty
    slopes = []
    for j, (path, slope) in enumerate(zip(solution.paths, solution.slopes, strict=True)):
        is_free = np.abs(record.bounds(j, path.form) - path.x).min(axis=0) > DERIVATIVE_STEP
        slopes.append(slope[np.append(is_free, True)[: len(slope)]])
    return deviance(solution.residual, orthonormalize(solution.jacobian(slopes))[0]) + penalty


def best_noise_of(candidates: Sequence[Solution]) -> Solution:
    r"""Of fits that differ in their noise model, the best by the restricted likelihood (REML).

    The paths absorb the noise that resembles their responses, which is mostly slow. The plain
    likelihood then prefers a model with no slow noise at all, under which every gain seems well
    known. The restricted one adds :math:`\log \det J J^T` for the paths' whitened derivatives
    `J`, and so charges a noise model for the precision that it claims.
    """
    first = candidates[0]
    plain = first.unwhitened()
    derivatives = np.vstack([*plain.slopes, *plain.blocks])
    independent = orthonormalize(first.whiten(derivatives))[1] @ derivatives

    def restricted_bic(solution: Solution) -> float:
        whitened = solution.whiten(independent)
        return bic(solution) + np.linalg.slogdet(whitened @ whitened.T).logabsdet

    return min(candidates, key=restricted_bic)


def is_ruled_out(solution: Solution, by: Solution) -> bool:
    """True if a likelihood-ratio test at 95 % rejects one fit under a noise model for another."""
    rows = len(solution.record.time)
    floor = EXACT**2 * rows
    return bool(rows * np.log((solution.cost + floor) / (by.cost + floor)) > Z95**2)


def is_slow(solution: Solution, j: int, share: float = SLOW_LAG) -> bool:
    """True if path `j` integrates, or its lag is more than a share of the test's length."""
    form, x, *_ = solution.paths[j]
    return form.integrates or x[1] > np.log(share * solution.record.time[-1]) + DERIVATIVE_STEP


def is_insignificant(solution: Solution, j: int) -> bool:
    """True if noise could explain the effect of input `j`."""
    effect = solution.effect(j)
    others = [block for k, block in enumerate(solution.blocks) if k != j]
    basis = orthonormalize(np.vstack([*others, solution.trends]))[0]
    own = effect - basis @ effect @ basis
    tries = 1 if solution.paths[j].borrowed else len(effect)  # the search tried every delay
    threshold = chdtri(1, FALSE_ALARM / tries) * solution.covariance(own)
    return bool(effect.std() < EXACT or (own @ own) ** 2 <= threshold)


def _parameter_count(solution: Solution) -> float:
    """The number of parameters, with more for what is less likely beforehand."""
    fitted = [j for j, path in enumerate(solution.paths) if not path.borrowed]
    pairs = sum(solution.paths[j].form.most_ratio > 1 for j in fitted)
    some_settle = not all(is_slow(solution, j) for j in fitted)
    slow = sum(is_slow(solution, j, 1.0) for j in fitted) if some_settle else 0
    size = solution.unknowns + COMPLEX_PAIR_PENALTY * pairs + SLOW_PATH_PENALTY * slow
    if solution.background.noise:
        # A drifting load hides whether a plant settles, and most plants do.
        forms = [solution.paths[j].form for j in fitted]
        size += sum(0.75 * form.integrates + form.unstable for form in forms)
    return size


def unverifiable_parts(solution: Solution) -> int:
    """How many of its parts the test cannot verify. They imitate a misfit, and spoil the gain.

    A zero beside a pole that is too slow for the test fits any drift. An unseen earlier step, long
    delayed, can stand in for the recorded moves or for an upset. Beside a few steps, any background
    can pose as one more lag, unless it shows before the first step.
    """
    record, background = solution.record, solution.background
    found = []
    for j, (form, *_) in enumerate(solution.paths):
        values = solution.values(j)
        slowest = max(values.tau + values.tau2, abs(values.lead) if form.integrates else 0.0)
        found.append(form.gains > 1 and slowest > SLOW_LAG * record.time[-1])
    main = solution.by_effect()[0]
    if background.step and not solution.paths[main].borrowed:
        found.append(solution.effect(main).std() < LEAST_EFFECT)
    if background != REST and record.first_step is not None and not background.noise:
        found.append(background.skip > 0 or not _shows_before(solution, record.first_step))
    return sum(found)


def _shows_before(solution: Solution, time: float) -> bool:
    """True if until this time the solution fits better than a constant, beyond what noise can."""
    early = solution.record.time <= time
    signals = solution.record.y, solution.residual
    at_rest, fitted = (early * (signal - signal[early].mean()) for signal in signals)
    change = at_rest - fitted
    threshold = chdtri(1, FALSE_ALARM) * solution.covariance(change)
    return bool((at_rest @ at_rest - fitted @ fitted) * (change @ change) > threshold)
