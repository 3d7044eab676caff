"""A quick prediction-error fit of a process and its disturbance, which holds in closed loop.

In samples, with q the shift back by one and v the valve's position::

    y = slope q^shift (1 - b) / ((1 - a q) (1 - b q)) v + H e
    H = (1 - c q) / (1 - q) * three lags, each with a faster lead * an optional resonance

Without the resonance the disturbance's spectrum can only fall with frequency, so a peak in the
measurement's spectrum has to be explained by the loop. A pole p is held as ``-log(1 - p)``, which
is about the logarithm of its time constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.signal import lfilter

from .._numerics.arrays import TINY, Complexes, Floats

# Indices into the parameters `x`. Each of the disturbance's lags is followed by its lead, whose
# parameter is held as a share of the lag's.
PROCESS = SLOPE, SHIFT, LAG, MINOR_LAG = (0, 1, 2, 3)
DRIFT_LEAD = 4
NOISE_LAGS = (5, 7, 9)
OMEGA, PEAK_LAG, PEAK_LEAD = (11, 12, 13)  # only with a resonance
# Starting values of `x`, with a slope of 0.
NO_PROCESS = np.array([0.0, 1.0, 1.0, 0.3, 3.0, 2.0, 0.5, 1.2, 0.8, 0.5, 0.5])
# A start that stresses slow changes more than the disturbance of a closed loop's record would.
SMOOTH_NOISE = np.array([0.0, 1.0, 1.0, 0.3, 1.5, 2.0, 0.95, 1.0, 0.9, 0.5, 0.9])
CONVERGED = 0.3  # a smaller gain in deviance decides nothing
MOST_STEPS = 25
RESOLUTION = 1e-3  # of the measurement's usual move: no model is believed to be closer
# Levels of `evidence`. A search over valves makes a z of 1.5 common in loops with sound ones.
WEAK_EVIDENCE = 10.0  # z = 1.6
STRONG_EVIDENCE = 20.0  # z = 2.2


def pole(parameter: float) -> float:
    return 1 - np.exp(-parameter)


def whitening(x: Floats) -> tuple[Floats, Floats]:
    """The numerator and the denominator of 1 / H, in q."""
    numerator = np.array([1.0, -1.0])
    denominator = np.array([1.0, -pole(x[DRIFT_LEAD])])
    for lag, lead in (x[k : k + 2] for k in NOISE_LAGS):
        numerator = np.convolve(numerator, [1, -pole(lag)])
        denominator = np.convolve(denominator, [1, -pole(lag * lead)])
    if len(x) > OMEGA:
        numerator = np.convolve(numerator, _pair(pole(x[PEAK_LAG]), x[OMEGA]))
        denominator = np.convolve(denominator, _pair(pole(x[PEAK_LAG] * x[PEAK_LEAD]), x[OMEGA]))
    return numerator, denominator


def disturbance_spectrum(x: Floats, omega: Floats) -> Floats:
    """The squared gain of H, at radians a sample."""
    numerator, denominator = (np.polyval(part[::-1], np.exp(-1j * omega)) for part in whitening(x))
    return np.abs(denominator / numerator) ** 2


def _pair(radius: float, omega: float) -> Floats:
    """The polynomial in q of a complex pair of poles."""
    return np.array([1, -2 * radius * np.cos(omega), radius**2])


def _lags(x: Floats) -> tuple[float, Floats]:
    """The process without its slope and its shift: a number over a polynomial in q."""
    a, b = pole(x[LAG]), pole(x[MINOR_LAG])
    return 1 - b, np.array([1, -a - b, a * b])


def process_response(x: Floats, omega: Floats) -> Complexes:
    """The frequency response of the process, at radians a sample."""
    scale, denominator = _lags(x)
    lags = scale / np.polyval(denominator[::-1], np.exp(-1j * omega))
    return x[SLOPE] * np.exp(-1j * omega * x[SHIFT]) * lags


def shifted(signals: Floats, samples: int) -> Floats:
    """Signals delayed from rest."""
    result = np.zeros_like(signals)
    result[..., samples:] = signals[..., : signals.shape[-1] - samples]
    return result


class Observations:
    """The measurement to predict, and the nuisance terms that are projected out of its errors.

    Those are a constant, the transients from the unknown first state, and any rows of `nuisance`.
    The samples before `first` depend on moves from before the record, and are left out.
    `shifts` are the shortest and the longest delay that a model may have.
    """

    def __init__(
        self, y: Floats, first: int, shifts: tuple[float, float], nuisance: Floats | None = None
    ) -> None:
        self.y = y - y[0]
        self.first = first
        self.shifts = shifts
        self.rows = len(y) - self.first
        ages = np.geomspace(2, self.rows / 8, 4)[:, None]
        rows = [np.ones((1, self.rows)), np.exp(-np.arange(self.rows) / ages)]
        self.extra_parameters = 0 if nuisance is None else len(nuisance)
        if nuisance is not None:
            rows.append(nuisance[:, self.first :])
        self._basis = orthonormal(np.vstack(rows))
        self._floor = RESOLUTION**2 * np.sum(np.diff(y) ** 2)

    def projected(self, errors: Floats) -> Floats:
        """The errors from `first` on, without the nuisance terms."""
        errors = errors[..., self.first :]
        return errors - errors @ self._basis.T @ self._basis

    def deviance(self, squares: Floats | float) -> Floats:
        """Minus twice the log-likelihood, but for a constant, from the sum of squared errors."""
        return self.rows * np.log(np.maximum(squares, 0) + self._floor)

    def bounds(self, size: int) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of the first `size` parameters."""
        slowest = np.log(self.rows)
        process = [(0, np.inf), self.shifts, (0, slowest + 2), (0, slowest - 2)]
        drift = [(-0.4, slowest)]  # the means of a random walk have a zero below 0
        lag_and_lead = [(0, slowest), (0, 1)]
        resonance = [(1 / self.rows, 3), *lag_and_lead]
        low, high = np.array(process + drift + lag_and_lead * len(NOISE_LAGS) + resonance)[:size].T
        return low, high


def orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows that span the given ones, less what is nearly dependent."""
    products = rows @ rows.T
    sizes = np.sqrt(np.diag(products))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    kept = values > 1e-10
    return (vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]).T @ rows


@dataclass(frozen=True)
class Predictor:
    """The model with the parameters `x`, run on a measurement and a valve's position."""

    measurement: Observations
    position: Floats
    x: Floats

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        return whitening(self.x)

    def whitened_responses(self, positions: Floats) -> tuple[Floats, Floats]:
        """The whitened response at a slope of 1, and its derivative by the shift."""
        numerator, denominator = self._whitening
        scale, lags = _lags(self.x)
        whole, fraction = divmod(self.x[SHIFT], 1)
        response = lfilter(numerator, denominator, lfilter([scale], lags, positions))
        response = shifted(response, int(whole))
        change = shifted(response, 1) - response
        return response + fraction * change, change

    @cached_property
    def _response(self) -> tuple[Floats, Floats]:
        return self.whitened_responses(self.position)

    @cached_property
    def whitened_measurement(self) -> Floats:
        return lfilter(*self._whitening, self.measurement.y)

    @cached_property
    def innovations(self) -> Floats:
        return self.whitened_measurement - self.x[SLOPE] * self._response[0]

    @cached_property
    def errors(self) -> Floats:
        return self.measurement.projected(self.innovations)

    @cached_property
    def deviance(self) -> float:
        return float(self.measurement.deviance(self.errors @ self.errors))

    @property
    def penalized_deviance(self) -> float:
        """With Akaike's penalty for the nuisance terms that were given."""
        return self.deviance + 2 * self.measurement.extra_parameters

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of `errors`: (parameters, rows)."""
        x, errors = self.x, self.innovations
        response, change = self._response
        predicted = x[SLOPE] * response

        def by_pole(parameter: float, signal: Floats) -> Floats:
            """The derivative of ``signal``, which has passed through 1 / (1 - pole q)."""
            return lfilter([0, np.exp(-parameter)], [1, -pole(parameter)], signal)

        def by_radius(parameter: float) -> Floats:
            radius = pole(parameter)
            change = np.exp(-parameter) * np.array([0, 2 * np.cos(x[OMEGA]), -2 * radius])
            return lfilter(change, _pair(radius, x[OMEGA]), errors)

        def by_omega(parameter: float) -> Floats:
            radius = pole(parameter)
            return lfilter([0, -2 * radius * np.sin(x[OMEGA])], _pair(radius, x[OMEGA]), errors)

        rows = [-response, -x[SLOPE] * change, -by_pole(x[LAG], predicted)]
        rows += [predicted - by_pole(x[MINOR_LAG], predicted), by_pole(x[DRIFT_LEAD], errors)]
        for lag, lead in (x[k : k + 2] for k in NOISE_LAGS):
            by_zero = by_pole(lag * lead, errors)
            rows += [lead * by_zero - by_pole(lag, errors), lag * by_zero]
        if len(x) > OMEGA:
            lag, lead = x[PEAK_LAG:]
            by_zero = by_radius(lag * lead)
            rows += [by_omega(lag * lead) - by_omega(lag)]
            rows += [lead * by_zero - by_radius(lag), lag * by_zero]
        return self.measurement.projected(np.array(rows))

    def optimized(self, *, held: tuple[int, ...] = (), steps: int = MOST_STEPS) -> "Predictor":
        """The nearest minimum of the deviance, by Levenberg and Marquardt within the bounds."""
        low, high = self.measurement.bounds(len(self.x))
        best = self
        damping = 1e-3
        for _ in range(steps):
            gradient = best.jacobian @ best.errors
            hessian = best.jacobian @ best.jacobian.T
            is_free = np.where(gradient > 0, best.x > low, best.x < high) & (np.diag(hessian) > 0)
            is_free[list(held)] = False
            hessian = hessian[np.ix_(is_free, is_free)]
            # The second term keeps a parameter with hardly any effect from leaping to a bound.
            scale = np.diag(hessian) + 30 * (best.errors @ best.errors) / len(best.errors)
            for _ in range(6):
                x = best.x.copy()
                x[is_free] -= np.linalg.solve(hessian + damping * np.diag(scale), gradient[is_free])
                trial = Predictor(self.measurement, self.position, np.clip(x, low, high))
                if trial.deviance < best.deviance:
                    break
                damping *= 6
            else:
                return best
            if trial.deviance > best.deviance - CONVERGED:
                return trial
            best = trial
            damping /= 5
        return best


def grid_search(measurement: Observations, positions: Floats, x: Floats) -> tuple[int, Predictor]:
    """The row of `positions` that predicts best, over whole shifts and a few lags, and its model.

    The disturbance is that of `x`. The sums are circular, so this gives only a start.
    """
    numerator, denominator = whitening(x)
    taper = np.minimum(np.arange(len(measurement.y)) / measurement.first, 1)
    taper = taper * taper[::-1]
    size = next_fast_len(len(taper), real=True)
    target, spectra = (
        rfft((lfilter(numerator, denominator, signal) * taper).astype(np.float32), size)[..., 1:]
        for signal in (measurement.y, positions)
    )
    q = np.exp(-2j * np.pi * np.arange(1, size // 2 + 1) / size)
    lags = np.array([0, 0.7, 1.4, 2.1, 2.8, 3.7, np.log(measurement.rows)])
    least, most = np.maximum(measurement.shifts, 1)
    shifts = np.unique(np.geomspace(least, most, 28).round())
    responses = (1 / (1 - np.outer([pole(lag) for lag in lags], q))).astype(np.complex64)
    delays = (q ** shifts[:, None]).astype(np.complex64)
    probes = ((responses * target.conj())[:, None] * delays).reshape(-1, len(q)).conj()
    products = np.ascontiguousarray(spectra).view(np.float32) @ probes.view(np.float32).T
    energies = np.repeat(np.abs(spectra) ** 2 @ np.abs(responses.T) ** 2, len(shifts), axis=1)
    slopes = np.maximum(products, 0) / np.maximum(energies, np.finfo(np.float32).tiny)
    row, column = np.unravel_index(np.argmax(slopes * products), slopes.shape)
    lag, shift = divmod(column, len(shifts))
    process = [slopes[row, column], shifts[shift], lags[lag], 0.1]
    return int(row), Predictor(measurement, positions[row], np.append(process, x[DRIFT_LEAD:]))


def likeliest(*predictors: Predictor) -> Predictor:
    return min(predictors, key=lambda one: one.deviance)


def evidence(worse: Floats, better: Floats) -> float:
    """How clearly the second prediction errors are the smaller; negative if they are the larger.

    This is (2 z)^2 for the z of Vuong's test (Econometrica 57, 1989). For Gaussian errors it is
    near the gain in deviance. But a gain that rests on a few upsets or spikes counts for little.
    """
    gains = worse**2 - better**2
    return float(4 * gains.sum() * abs(gains.sum()) / (gains @ gains + TINY))
