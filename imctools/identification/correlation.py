"""An impulse-response model from a plant test, by cross-correlation."""

from __future__ import annotations

from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.special import stdtrit

from .._numerics import checks
from .._numerics.arrays import Floats, Ints
from ..errors import AccuracyWarning, warn
from ..models.constructors import from_impulse_response
from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.uncertainty import Uncertainty
from ..records.plant_test import PlantTest, as_test, inputs_of, outputs_of
from .estimates import squeezed
from .regression import regress

MAX_UNKNOWNS = 2_000  # inputs times terms
MAX_VALUES = 50_000_000  # that times the samples: 400 MB
SPARE_SAMPLES = 10  # beyond the unknowns, to estimate the noise from
SIGNIFICANCE = 0.01  # the chance that noise alone is taken for a response, or for a pattern
LEADING_SIGMAS = 2.5  # a term just before a clear response needs less evidence
TAIL_SHARE = 0.05  # of the response: a larger tail spoils the gain,
TAIL_SIGMAS = 4.0  # if it also stands out from the noise


@dataclass(frozen=True, repr=False, eq=False)
class ImpulseEstimate:
    """An estimated impulse response. For a SISO test the outputs and inputs axes are dropped.

    Attributes
    ----------
    impulse_response, standard_error : (outputs, inputs, terms) array
        The response to a pulse of height 1 held for one sample. Entry 0 is sample 0.
    gain, gain_error : (outputs, inputs) array
        The sum of the terms, and its standard error.
    delay_samples : (outputs, inputs) int array
        The first sample whose response stands out from the noise, which counts the hold's own
        sample. It is `terms` where none does. A response that starts slowly is found late.
    model : Plant
        A discrete `DelaySystem`. Its terms before those are zero, and the others are
        estimated again on that footing.
    dt : float
    """

    impulse_response: Floats
    standard_error: Floats
    gain: float | Floats
    gain_error: float | Floats
    delay_samples: int | Ints
    model: Plant
    dt: float

    @property
    def time(self) -> Floats:
        """The time of each term."""
        return self.dt * np.arange(self.impulse_response.shape[-1], dtype=float)

    def __repr__(self) -> str:
        gain = np.array2string(np.asarray(self.gain), precision=4, separator=", ")
        return (
            f"<ImpulseEstimate: {len(self.time)} terms at dt={self.dt:g}, delay "
            f"{np.asarray(self.delay_samples).tolist()} samples, gain {' '.join(gain.split())}>"
        )


def cross_correlate(test: PlantTest | ct.TimeResponseData, terms: int) -> ImpulseEstimate:
    r"""Estimate the impulse response of a stable plant from an open-loop test.

    Parameters
    ----------
    test : PlantTest or control.TimeResponseData
        Evenly sampled. The inputs may be correlated in time and with each other. Offsets do not
        matter, and the plant need not start at rest.
    terms : int
        Samples 0 to ``terms - 1`` are estimated. Cover the dead time and the settling time; if
        the response clearly goes on, there is a warning. ``inputs * terms`` is at most 2,000,
        and that times the samples at most 50,000,000.

    Returns
    -------
    ImpulseEstimate
        The terms with their standard errors, the gain, the dead time and a discrete model.

    Raises
    ------
    ValueError
        If the test is unevenly sampled or too short for `terms`, or if its inputs are too poor to
        tell the terms apart.

    See Also
    --------
    fit : A model with a few parameters and a continuous dead time.
    prbs : An input that suits this method.

    Notes
    -----
    The model of each output is

    .. math:: y(k) = c + \sum_j \sum_l h_j(l) \, u_j(k - l) + v(k).

    Box and Jenkins (Time Series Analysis) whiten the input and read the response off its
    correlation with the equally filtered output. Here the lagged inputs are whitened exactly,
    all together, which solves the correlation equations ``R_uu h = R_uy`` of the record. The
    residual is then modelled as an autoregression and the equations are solved again with it
    whitened, so that the standard errors hold for coloured noise and drift. A quarter more
    terms are fitted than returned, to keep the response's tail out of the last ones.

    Feedback during the test biases the estimate, and the standard errors do not show that.

    Examples
    --------
    >>> test = imt.open_loop(imt.fopdt(2, 3, 2), imt.prbs(511, seed=1), 1.0, noise=0.05, seed=1)
    >>> estimate = imt.cross_correlate(test, 25)
    >>> estimate.delay_samples, round(estimate.gain, 1)
    (3, 2.0)
    """
    estimate, doubts = correlate(as_test(test), terms)
    for message in doubts:
        warn(message, AccuracyWarning)
    return estimate


def correlate(test: PlantTest, terms: int) -> tuple[ImpulseEstimate, list[str]]:
    """The estimate of `cross_correlate`, and its warnings."""
    if test.dt is None:
        steps = np.diff(test.time)
        raise ValueError(
            f"test is not evenly sampled: its steps run from {steps.min():g} to {steps.max():g}. "
            "Resample it on an even grid."
        )
    if np.isnan(outputs_of(test)).any():
        raise ValueError(
            "test has missing readings, which a correlation cannot bridge. Take a part without "
            "them, or use fit."
        )
    m, samples = inputs_of(test).shape
    p = len(test.output_labels)
    terms = checks.count("terms", terms, most=MAX_UNKNOWNS // m)
    lags = _lags_to_fit(terms, m, samples)
    if not (ranges := np.ptp(inputs_of(test), axis=1)).all():
        raise ValueError(
            f"Input {test.input_labels[np.argmin(ranges)]!r} never moves in test, so its effect "
            "cannot be estimated. Leave it out, or excite it with prbs."
        )
    u, u_scale = _standardized(inputs_of(test))
    y, y_scale = _standardized(outputs_of(test))

    h, error, taps = np.zeros((3, p, m, terms))
    gain_error = np.zeros((p, m))
    delay = np.zeros((p, m), int)
    index = np.arange(m * lags).reshape(m, lags)  # of each input's terms in the regression
    doubts = []
    for i, output in enumerate(test.output_labels):
        found, covariance, freedom = regress(u, y[i], lags, terms)
        for j, source in enumerate(test.input_labels):
            kept, tail = np.split(index[j], [terms])
            own = covariance[np.ix_(kept, kept)]
            h[i, j] = found[kept]
            error[i, j] = np.sqrt(np.diag(own))
            gain_error[i, j] = np.sqrt(own.sum())
            delay[i, j] = _first_response(h[i, j], own, freedom)
            noise = np.sqrt(abs(covariance[np.ix_(tail, tail)].sum()))
            if abs(found[tail].sum()) > max(TAIL_SIGMAS * noise, TAIL_SHARE * abs(h[i, j]).sum()):
                doubts.append(
                    f"The response of {output!r} to {source!r} has not died out in terms={terms}, "
                    "so the model's gain is wrong. Use more terms; for an integrating plant, "
                    "difference the output first."
                )
        dead_time = index[np.arange(lags) < delay[i, :, None]]
        taps[i] = _given_zeros(found, covariance, dead_time)[index[:, :terms]]
        if (delay[i] == terms).all():
            doubts.append(
                f"Output {output!r} shows no response above its noise in {terms} terms, so its "
                "model is zero. Use more terms, a larger amplitude or a longer test."
            )

    scale = (y_scale / u_scale.T)[..., None]
    estimate = ImpulseEstimate(
        impulse_response=squeezed(h * scale),
        standard_error=squeezed(error * scale),
        gain=squeezed((h * scale).sum(axis=2)),
        gain_error=squeezed(gain_error * scale[..., 0]),
        delay_samples=squeezed(delay),
        model=plant_of(from_impulse_response(taps * scale, test.dt), test, test.dt),
        dt=test.dt,
    )
    return estimate, doubts


def plant_of(
    system: DelaySystem,
    test: PlantTest,
    dt: float | None,
    uncertainty: Uncertainty | None = None,
    disturbance_model: DelaySystem | None = None,
) -> Plant:
    """A model of a test, with the test's names and units, and `dt` as its suggested one."""
    return Plant(
        system,
        inputs=test.input_labels,
        outputs=test.output_labels,
        time_unit=test.time_unit,
        units=test.units,
        disturbance_model=disturbance_model,
        suggested_dt=dt,
        uncertainty=uncertainty,
    )


def most_terms(test: PlantTest) -> int:
    """The number of terms that leaves half of a test to estimate the noise, within the limits."""
    m, samples = inputs_of(test).shape
    by_length = (samples - SPARE_SAMPLES) // (2 * m + 2)
    return max(min(by_length, MAX_UNKNOWNS // m, MAX_VALUES // (m * samples)), 1)


def _lags_to_fit(terms: int, inputs: int, samples: int) -> int:
    most = (samples - SPARE_SAMPLES) // (inputs + 1)  # each lag costs a sample at the start too
    if terms > most:
        raise ValueError(
            f"terms={terms} needs at least {terms * (inputs + 1) + SPARE_SAMPLES} samples, and "
            f"test has {samples}. Use a longer test or fewer terms."
        )
    if inputs * terms * samples > MAX_VALUES:
        raise ValueError(
            f"terms={terms} with {inputs} input(s) and {samples:,} samples passes the limit of "
            f"{MAX_VALUES:,} on their product. Use fewer terms, or a part of the test."
        )
    return terms + min(terms // 4 + 1, (most - terms) // 2)


def _standardized(signals: Floats) -> tuple[Floats, Floats]:
    """Signals with mean 0 and standard deviation 1, and a column of their scales."""
    moves = np.ptp(signals, axis=1, keepdims=True) > 0
    scale = np.where(moves, signals.std(axis=1, keepdims=True), 1.0)
    return (signals - signals.mean(axis=1, keepdims=True)) / scale, scale


def _first_response(h: Floats, covariance: Floats, freedom: int) -> int:
    """The start of the earliest run of terms whose sum noise cannot explain.

    Sums find a slow response whose single terms are all lost in the noise.
    """
    n = len(h)
    sigmas = -stdtrit(freedom, SIGNIFICANCE / (n * (n + 1)))  # two tails, n (n + 1) / 2 runs
    sums, variances = np.zeros((2, n))  # of the run from each start to the present term
    for last in range(n):
        sums[: last + 1] += h[last]
        shared = np.cumsum(covariance[last, last::-1])[::-1]
        variances[: last + 1] += 2 * shared - covariance[last, last]
        if len(clear := np.flatnonzero(np.square(sums) > sigmas**2 * np.abs(variances))):
            first = int(clear[-1])
            leading = np.sign(sums[first]) * h > LEADING_SIGMAS * np.sqrt(np.diag(covariance))
            while first and leading[first - 1]:
                first -= 1
            return first
    return n


def _given_zeros(terms: Floats, covariance: Floats, zero: Ints) -> Floats:
    """The least-squares terms when those at the positions `zero` are known to vanish."""
    multipliers = np.linalg.lstsq(covariance[np.ix_(zero, zero)], terms[zero])[0]
    terms = terms - covariance[:, zero] @ multipliers
    terms[zero] = 0.0
    return terms
