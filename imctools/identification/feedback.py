"""Whether a controller moved the inputs, and what else moved them.

Under feedback, only what enters the loop from outside tells the plant from the inverse of the
controller. That is the part of an input which no linear law explains by the outputs. A sticky
valve's cycle has no such part, however large it is.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from .._numerics.arrays import Bools, Floats
from ..records.conditions import compression, quantization
from ..records.plant_test import automatic_of, inputs_of, outputs_of, setpoints_of
from .criterion import is_insignificant
from .held import FEW_MOVES, LARGE_MOVE
from .joining import Joined
from .noise import EXACT, FALSE_ALARM
from .residuals import MAX_ROWS, f_test
from .solution import Solution, orthonormalize

SPANS = (1, 4, 16, 64)  # rows: the time scales at which a move from outside is sought
LEAST_EXCITATION = 4.0  # times a signal's root mean square


def closed_loops(tests: Joined, y: Floats) -> Bools:
    """For each input, whether a controller moved it. `y` holds the outputs, without gaps.

    The recorded mode says so, or else a set point that moves, or else the data.
    """
    moves = tests.steps[: len(tests.test.input_labels)]
    is_busy = np.count_nonzero(moves, axis=1) >= FEW_MOVES
    automatic = automatic_of(tests.test)
    if automatic is not None:
        return is_busy & automatic.any(axis=1)
    # In manual a set point may track its output, and then it changes whenever the input does.
    is_changed = np.nan_to_num(np.diff(setpoints_of(tests.test), prepend=np.nan)).any(axis=0)
    alone = np.count_nonzero(moves * ~is_changed, axis=1)
    follows_setpoint = is_changed.any() & (alone > np.count_nonzero(moves, axis=1) / 2)
    return is_busy & (follows_setpoint | [_follows(one, y) for one in moves])


def _follows(moves: Floats, y: Floats) -> bool:
    """True if the outputs predict an input's usual moves better than its own past does."""
    lags = min(2 * FEW_MOVES, len(moves) // FEW_MOVES)
    # The largest moves may be a set point's, and would hide the rest.
    is_usual = np.abs(moves) <= np.quantile(np.abs(moves), 0.98)
    rows = np.flatnonzero(is_usual[lags:])[:: len(moves) // MAX_ROWS + 1] + lags
    if np.count_nonzero(moves[rows]) < FEW_MOVES:
        return False
    moves = moves / np.abs(moves).max()
    past = moves[rows - np.arange(1, lags + 1)[:, None]]
    outputs = np.vstack([y[:, rows - lag] for lag in range(min(lags, 3))])
    outputs -= outputs.mean(axis=1, keepdims=True)
    # So would the rows that follow them, unless each is weighed by how lively its past is.
    weights = 1 / np.sqrt(np.mean(past**2, axis=0) + np.median(moves[moves != 0] ** 2))
    own = [weights * one for one in (past, np.cumsum(moves)[rows - 1], 1.0)]
    return f_test(weights * outputs, weights * moves[rows], own, 0.05) < FALSE_ALARM


def is_prompt_response(
    tests: Joined, y: Floats, excitation: Floats | None, found: Solution
) -> bool:
    """True if what passed for feedback in a single loop is the plant's answer within a row.

    Input and output then move together in the direction of the gain, as under no controller.
    Without excitation, the inverse of a controller would look the same.
    """
    test = tests.test
    is_stated = test.automatic is not None or test.r is not None
    if excitation is None or is_stated or len(y) + len(excitation) > 2 or not excitation.any():
        return False
    changes = np.diff([inputs_of(test)[0], y[0]])
    past = orthonormalize(np.vstack([np.roll(changes, lag, axis=1) for lag in range(1, 6)]))[0]
    together = np.sign(np.prod(changes - changes @ past.T @ past, axis=0)).mean()
    is_plain = not (found.paths[0].form.unstable or is_insignificant(found, 0))
    return is_plain and found.gains(0)[0] * together > 0


def excitation(tests: Joined, y: Floats, usable: Bools, closed: Bools) -> Floats:
    """How hard each input is moved from outside at each row, or 0 where it is not.

    That is by a change of a set point, by a move in manual, or by whatever the outputs do not
    explain. The unit is the signal's root mean square change.
    """
    test = tests.test
    u, r = inputs_of(test), setpoints_of(test)
    automatic = automatic_of(test)
    in_manual = ~closed[:, None] if automatic is None else ~automatic
    moves = np.abs(tests.steps[: len(u)])
    is_outside = in_manual | np.isin(np.arange(u.shape[1]), tests.firsts)  # or at a start-up
    found = moves / np.sqrt(np.mean(moves**2, axis=1, keepdims=True) + 1e-300) * is_outside
    usable = usable.copy()
    usable[tests.firsts] = False
    # A law of the outputs can be checked only near their readings.
    is_read = np.all(maximum_filter1d(~np.isnan(outputs_of(test)), FEW_MOVES), axis=0)
    for j in np.flatnonzero(closed):
        own = [j] if len(r) == len(u) else range(len(r))
        signs = [_setpoint_changes(r[i], y[i], usable) for i in own]
        signs.append(_unexplained(u[j], y, usable & is_read))
        found[j] = np.where(is_outside[j], found[j], np.max(signs, axis=0))
    return found


def _setpoint_changes(r: Floats, y: Floats, usable: Bools) -> Floats:
    """Where a set point moves further than its output does as a rule, over some span."""
    found = np.zeros(len(r))
    for span in SPANS:
        is_clear = _is_clear(usable, span)
        if is_clear.any():
            size = np.abs(np.nan_to_num(_change(r, span))) * is_clear
            found = np.maximum(found, size / _robust_rms(_change(y, span)[is_clear]))
    return found * (found > 1) * (_change(r, 1) != 0)


def _unexplained(u: Floats, y: Floats, usable: Bools) -> Floats:
    """Where an input does what no PID or filter of the outputs would."""
    y = y - y.mean(axis=1, keepdims=True)
    terms = [y, np.cumsum(y, axis=1), *(np.roll(y, lag, axis=1) for lag in (1, 2))]
    terms += [lfilter([1 / span], [1, 1 / span - 1], y) for span in SPANS[1:3]]
    stacked = np.vstack(terms)
    # A historian's straight lines, and a limit, are no law's either.
    coarsest = max(getattr(compression(signal), "factor", 0.0) for signal in (u, *y))
    is_resting = (_change(u, 1) == 0) & ((u == u.min()) | (u == u.max())) & has_levels(u)
    usable = usable & ~is_resting
    usable[:2] = False
    # But a leap off a limit is a start from outside.
    is_leap = np.abs(_change(u, 1)) > LARGE_MOVE * np.ptp(u)
    found = LEAST_EXCITATION * 2 * (is_leap & np.roll(_is_clear(is_resting, FEW_MOVES), 1))
    shares = []
    resolution = max(quantization(u) * has_levels(u), EXACT * float(np.ptp(u)))
    for span in (span for span in SPANS if span >= coarsest):
        is_clear = _is_clear(usable, 2 * span)
        if is_clear.sum() < FEW_MOVES * max(span, len(stacked)):
            break
        # Second differences take out the set point's level, which the integral turns into a ramp.
        target, known = (_change(_change(one, span), span)[..., is_clear] for one in (u, stacked))
        left = _robust_residual(target, known)
        size = np.abs(left) / max(_robust_rms(target), resolution)
        shares.append(_robust_rms(size))
        # The law is not exact, so a large answer to an upset leaves a part of itself.
        size *= np.abs(left) > maximum_filter1d(np.abs(target - left), 2 * span + 1) / 2
        found[is_clear] = np.maximum(found[is_clear], size)
    is_everywhere = min(shares, default=0.0) > 0.5  # as a test signal on the set point is
    return found * (found > (1.0 if is_everywhere else LEAST_EXCITATION))


def _robust_residual(target: Floats, known: Floats) -> Floats:
    """What is left by the law that holds in most rows, by least squares with Cauchy's weights."""
    sample = slice(None, None, len(target) // MAX_ROWS + 1)
    left = target
    for _ in range(4):
        weights = 1 / np.hypot(left, _robust_rms(left))[sample]
        weights /= weights.max()
        basis, to_terms = orthonormalize(known[:, sample] * weights)
        left = target - basis @ (target[sample] * weights) @ to_terms @ known
    return left


def has_levels(u: Floats) -> bool:
    """False for an input that is only switched, and so is always at an extreme."""
    return len(np.unique(u)) > FEW_MOVES


def _is_clear(usable: Bools, span: int) -> Bools:
    """The rows that are usable, as are the `span` before them."""
    return ~maximum_filter1d(~usable, span + 1, origin=span // 2)


def _change(signals: Floats, span: int) -> Floats:
    return signals - np.roll(signals, span, axis=-1)


def _robust_rms(changes: Floats) -> float:
    """Their root mean square, in which a start-up or a few steps count no more than the rest."""
    sizes = np.abs(changes)
    return max(_rms(np.minimum(sizes, np.quantile(sizes, 0.95))), _rms(sizes) / 30, 1e-300)


def _rms(signal: Floats) -> float:
    return float(np.sqrt(np.mean(signal**2)))
