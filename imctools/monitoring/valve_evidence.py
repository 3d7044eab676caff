"""Weigh the evidence against a valve, with care, since blaming a sound one is the costly error."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._numerics.arrays import TINY, Floats
from .box_jenkins import (
    SHIFT,
    WEAK_EVIDENCE,
    Predictor,
    evidence,
    likeliest,
    process_response,
    shifted,
    whitening,
)
from .candidates import Candidates
from .trend import Trend

NEGLIGIBLE = 0.02  # of the measurement's moves: a smaller error is a linear model's own misfit
# The output of a compressed record knows more than its measurement, which mimics a valve.
COMPRESSION_DISCOUNT = 3
MEMORIES = (0.0, 0.3, 0.5, 0.75, 0.9, 0.96)  # poles of lags that span one to 25 samples


class ValveEvidence(NamedTuple):
    """For the likeliest faulty valve, against the strongest of the models with a sound one.

    `direct` compares the models as they were fitted. `confirmed` is what is left of that once both
    have any linear terms that they lack, so that the valve gains nothing by standing in for those.
    """

    direct: float = 0.0
    confirmed: float = 0.0


def valve_evidence(models: Candidates, trend: Trend) -> ValveEvidence:
    """There is none for a band that is lost in the output's noise or the sensor's resolution."""
    if not _is_plausible(models) or _band_in_measurement(models) < 2 * trend.resolution:
        return ValveEvidence()
    valve = models.valve.predictor
    rival = likeliest(models.linear, models.resonant or models.linear)
    direct = min(evidence(rival.errors, valve.errors), rival.deviance - valve.deviance)
    if models.periodic is not None:
        direct = min(direct, models.periodic.penalized_deviance - valve.deviance)
    is_rival_exact = rival.errors.std() < NEGLIGIBLE * np.diff(models.y).std()
    if direct <= 0 or (is_rival_exact and models.omega is None):
        return ValveEvidence()

    confirmed = evidence(_extended_errors(models, rival), _extended_errors(models, valve))
    if not models.has_setpoint_changes:
        confirmed *= 2  # the added terms then also take up about half of what a real fault does
    confirmed = min(direct, confirmed)
    # Each jump that is tried is one more draw of chance. A real one comes with a band that shows.
    if models.linear.deviance - models.backlash.predictor.deviance < WEAK_EVIDENCE:
        confirmed -= WEAK_EVIDENCE
    return ValveEvidence(direct, confirmed / (COMPRESSION_DISCOUNT if trend.compression else 1))


def has_erratic_jumps(models: Candidates) -> bool:
    """True if the backlash model's errors are clearly larger while its stem moves.

    That is the mark of jumps whose moments no model gets right. The fastest tenth of the moves is
    left out, since any error in the process shows there too.
    """
    model = models.backlash.predictor
    speed = np.abs(np.diff(model.position, prepend=0))
    whole = int(model.x[SHIFT])
    speed = (shifted(speed, whole) + shifted(speed, whole + 1))[model.measurement.first :]
    is_moving = speed > 1e-9
    if min(is_moving.sum(), (~is_moving).sum()) < 10:
        return False
    squares = _extended_errors(models, model) ** 2
    moving = squares[is_moving & (speed <= np.quantile(speed[is_moving], 0.9))]
    resting = squares[~is_moving]
    if moving.mean() < (5 * NEGLIGIBLE) ** 2 * np.diff(models.y).var():
        return False
    standard_error = np.sqrt(moving.var() / len(moving) + resting.var() / len(resting))
    return bool(moving.mean() - resting.mean() > max(2 * standard_error, 0.35 * resting.mean()))


def _is_plausible(models: Candidates) -> bool:
    """False for a valve that only filters the output's noise, or only mimics one upset."""
    # The median size of white noise's second difference is 1.65 standard deviations.
    noise = np.median(np.abs(np.diff(models.valve_search.output, 2))) / 1.65
    moves = np.diff(models.valve.predictor.position)
    reversals = np.count_nonzero(np.diff(np.sign(moves[np.abs(moves) > 1e-9])))
    return bool(models.valve.valve.band > noise and reversals >= 2)


def _band_in_measurement(models: Candidates) -> float:
    """What the valve's band is worth in the measurement's unit, at the loop's crossover."""
    valve, model = models.valve
    omega = np.array([models.shape(model).crossover * models.stride])
    return float(valve.band * np.abs(process_response(model.x, omega))[0] * models.y_scale)


def _extended_errors(models: Candidates, model: Predictor) -> Floats:
    """What a long regression leaves of the model's errors.

    The regressors are the errors' own past, the output's past, a curved valve characteristic, and
    the past of what the controller's law leaves unexplained. The controller also saw the
    measurement between the rows, so that residual helps to predict it whatever the valve does.
    """
    observed = model.measurement
    cycle = 2 * np.pi / models.omega if models.omega else 0
    recent = int(np.clip(1.3 * cycle, 6, max(observed.rows // 10, 6)))
    regressors = [shifted(model.innovations, lag) for lag in range(1, recent + 1)]
    regressors.append(model.whitened_responses(models.u**2)[0])
    regressors += [lfilter([0, 1], [1, -pole], models.feedback.residual) for pole in MEMORIES]
    # The more distant past enters as sums between lags that grow geometrically.
    edges = np.unique(np.geomspace(1, 2 * observed.first, 14).round().astype(int))
    whitened_output = lfilter(*whitening(model.x), models.u)
    for signal, lags in ((whitened_output, edges), (model.innovations, edges[edges > recent])):
        sums = [shifted(np.cumsum(signal), lag) for lag in lags]
        regressors += list(np.diff(sums, axis=0)) if len(sums) > 1 else []
    basis = observed.projected(np.array(regressors))
    products = basis @ basis.T
    products += np.diag(1e-9 * np.diag(products) + TINY)
    return model.errors - np.linalg.solve(products, basis @ model.errors) @ basis
