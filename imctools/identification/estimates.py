"""From the solutions for each output to parameters in the test's units, with their errors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._numerics.arrays import Bools, Floats
from ..models.constructors import with_delay
from ..models.delay_system import DelaySystem
from ..models.uncertainty import Uncertainty
from .dead_time import delay_error
from .noise import EXACT, Z95
from .passes import Fitted
from .record import Path
from .scaling import Scaling
from .solution import Solution, orthonormalize
from .structures import CRITICAL_RATIO, PathParameters

LOG_ROOM = 3.0  # the parameters' curvature is followed no further, in the logarithm of a shape
SIGMAS = 3.0  # in an `Uncertainty`, whose ranges must all hold at once
WIDEST_GAIN = 0.9  # a path that stands out from the noise has a known sign,
WIDEST_TAU = 0.75  # and a lag
FAINT_LAG = 2.0  # samples: a shorter second lag may be a part of the delay

Response = Callable[[PathParameters], np.ndarray]


class _PathEstimate(NamedTuple):
    value: PathParameters
    error: PathParameters
    ends: Floats
    rivals: Floats


class Estimates(NamedTuple):
    """Each value and standard error is an ``(outputs, inputs and disturbances)`` array.

    Standard errors describe the likelihood near its peak. Rivals are plants further off that the
    record allows too: one with another backlash, and a slower one with a higher gain.
    """

    values: PathParameters
    errors: PathParameters
    paths: list[tuple[Path, ...]]
    ends: list[list[Floats]]  # each path's parameters at both ends of each principal axis of error
    rivals: list[list[Floats]]  # each path's parameters in each rival, as rows

    @classmethod
    def of(cls, outputs: Sequence[Fitted], scaling: Scaling) -> "Estimates":
        paths = [one.solution.paths for one in outputs]
        integrates = np.array([[path.form.integrates for path in row] for row in paths])
        gain = np.where(integrates, scaling.gains / scaling.step, scaling.gains)
        time = np.full(gain.shape, scaling.step)
        units = np.array(PathParameters(gain, time, time, np.ones(gain.shape), time, time))
        found = [_estimate(one.solution, one.rivals) for one in outputs]
        pairs = [[(one.value, one.error) for one in row] for row in found]
        values, errors = np.transpose(pairs, (2, 3, 0, 1)) * units
        # The optimizer finds no more than seven digits.
        values = np.vectorize(lambda value: float(f"{value:.7g}"))(values)
        ends = [
            [one.ends * units[:, i, j] for j, one in enumerate(row)] for i, row in enumerate(found)
        ]
        rivals = [
            [one.rivals * units[:, i, j] for j, one in enumerate(row)]
            for i, row in enumerate(found)
        ]
        return cls(PathParameters(*values), PathParameters(*errors), paths, ends, rivals)

    def columns(self, which: slice) -> "Estimates":
        """Those of some inputs."""
        values, errors = (PathParameters(*(one[:, which] for one in part)) for part in self[:2])
        return Estimates(
            values,
            errors,
            paths=[row[which] for row in self.paths],
            ends=[row[which] for row in self.ends],
            rivals=[row[which] for row in self.rivals],
        )

    @property
    def structure(self) -> str:
        gains = self.values.gain
        names = {self.paths[i][j].form.name for i, j in np.argwhere(gains != 0)}
        return "mixed" if len(names) > 1 else next(iter(names), self.paths[0][0].form.name)

    def intervals(self) -> tuple[PathParameters, PathParameters]:
        """The lower and the upper ends of the 95 % intervals, which hold the rivals too."""
        values, widths = np.array(self.values), Z95 * np.array(self.errors)
        low, high = values - widths, values + widths
        for i, j in np.ndindex(values.shape[1:]):
            points = np.vstack([low[:, i, j], high[:, i, j], self.rivals[i][j]])
            is_fitted = widths[:, i, j] > 0
            low[is_fitted, i, j] = points.min(axis=0)[is_fitted]
            high[is_fitted, i, j] = points.max(axis=0)[is_fitted]
        for k, name in enumerate(PathParameters._fields):
            if name not in ("gain", "lead"):
                low[k] = np.where(values[k] < 0, low[k], np.maximum(low[k], 0.0))
        return PathParameters(*low), PathParameters(*high)

    def changes_to_rivals(self, i: int, j: int, response: Response) -> np.ndarray:
        """How something that depends on one path's parameters differs for each rival."""
        rivals = [response(PathParameters(*rival)) for rival in self.rivals[i][j]]
        return np.array(rivals) - response(self.element(i, j)[0])

    def width(self, i: int, j: int, response: Response) -> Floats:
        """1.96 standard errors of something that depends on one path's parameters."""
        moved = [[response(PathParameters(*end)) for end in pair] for pair in self.ends[i][j]]
        return Z95 * _spread(np.array(moved), response(self.element(i, j)[0]))

    def with_gain(self, gain: Floats, error: Floats, is_better: Bools) -> "Estimates":
        """For another model of the same test, with the outputs that it fits plainly better.

        Elsewhere its own `error` leaves out its bias, which the difference of the gains shows.
        """
        wider = np.hypot(self.errors.gain, gain - self.values.gain)
        errors = self.errors._replace(gain=np.where(is_better[:, None], error, wider))
        values = self.values._replace(gain=gain)
        no_rivals = [list(row[:, None]) for row in np.transpose(values, (1, 2, 0))]
        return self._replace(values=values, errors=errors, rivals=no_rivals)

    def element(self, i: int, j: int) -> tuple[PathParameters, PathParameters]:
        """One path's values, and the half-widths of their 95 % intervals."""
        values = np.array(self.values)[:, i, j]
        widths = Z95 * np.array(self.errors)[:, i, j]
        return PathParameters(*values.tolist()), PathParameters(*widths.tolist())

    def system(self) -> DelaySystem:
        ratios = [
            [path.form.ratio(self.element(i, j)[0]) for j, path in enumerate(row)]
            for i, row in enumerate(self.paths)
        ]
        num, den = ([[ratio[k] for ratio in row] for row in ratios] for k in (0, 1))
        return with_delay(ct.tf(num, den, dt=0), self.values.delay)

    def _errors_to_a_loop(self) -> PathParameters:
        """The standard errors, less the part by which two lags and a dead time offset each other.

        A record shows the sum of the lags, and the dead time that a fast loop sees, far better than
        it shows their parts. Ranges that held each part alone would hold plants that it rules out.
        """
        errors = PathParameters(*np.array(self.errors))
        for i, j in np.ndindex(errors.tau.shape):
            if self.paths[i][j].form.name == "sopdt":
                values = self.element(i, j)[0]
                lags, delay = self.width(i, j, _lags_and_delay) / Z95
                share = lags / (values.tau + values.tau2)
                errors.tau[i, j] = min(errors.tau[i, j], share * values.tau)
                errors.delay[i, j] = min(errors.delay[i, j], delay)
        return errors

    def uncertainty(self, *, discrete: bool) -> Uncertainty:
        """Relative ranges where they make sense, and absolute ones for the rest."""
        sizes = np.abs(self.values)
        widths = PathParameters(*SIGMAS * np.array(self._errors_to_a_loop()))
        shares = PathParameters(*np.array(widths) / np.where(sizes > 0, sizes, np.inf))
        borrowed = np.array([[path.borrowed for path in row] for row in self.paths])
        gain = np.where(borrowed, 0.0, shares.gain)
        tau = np.where(borrowed, 0.0, np.minimum(shares.tau, WIDEST_TAU))
        if discrete:  # it has no lag to vary, and to a controller a shorter lag is more gain
            gain = gain + tau
            tau = np.zeros(tau.shape)
        return Uncertainty(
            gain=squeezed(np.minimum(gain, WIDEST_GAIN)),
            tau=squeezed(tau),
            delay=squeezed(np.minimum(shares.delay, 1.0)),
            absolute_gain=squeezed(np.where(borrowed, widths.gain, 0.0)),
            absolute_delay=squeezed(np.maximum(widths.delay - self.values.delay, 0.0)),
        )


def _lags_and_delay(path: PathParameters) -> Floats:
    """With ``a = tau + tau2``, two lags are about one of `a` and a delay of ``tau tau2 / a``."""
    lags = path.tau + path.tau2
    return np.array([lags, path.delay + path.tau * path.tau2 / lags])


def squeezed(array: np.ndarray) -> Any:
    """Read-only, and without the axes of outputs and inputs if there is one of each."""
    array.flags.writeable = False
    if array.shape[:2] != (1, 1):
        return array
    return array[0, 0] if array.ndim == 3 else array.item()


def _estimate(solution: Solution, rivals: Sequence[Solution]) -> list[_PathEstimate]:
    """The values and standard errors of each path, in scaled units."""
    # The background's terms can be huge and cancel, and their slopes would seem to pin a shape.
    slopes = [solution.path_slopes(j, transients=False) for j in range(len(solution.paths))]
    jacobian = solution.jacobian(slopes)
    is_fitted = jacobian.any(axis=1)
    basis, weights = orthonormalize(jacobian[is_fitted], whole=True)
    covariance = np.zeros((len(jacobian), len(jacobian)))
    with np.errstate(over="ignore"):  # in the unused variance of a transient that has died out
        covariance[np.ix_(is_fitted, is_fitted)] = weights.T @ solution.covariance(basis) @ weights
    found = []
    first = 0
    for j, path in enumerate(solution.paths):
        # A path's rows are its delay and shape, its backlash, its gains and its transients.
        of_x = range(first, first + min(len(slopes[j]), len(path.x)))
        of_gains = first + len(slopes[j]) + np.arange(path.form.gains)
        own = [*of_x, *of_gains]
        part = covariance[np.ix_(own, own)]
        if solution.background.noise and len(of_x) and part[0, 0]:
            # Widen the dead time's error, and with it what the other parameters owe to it.
            more = max(delay_error(solution, j) ** 2 / part[0, 0] - 1, 0.0)
            part += more * np.outer(part[0], part[0]) / part[0, 0]
        others = [one.values(j) for one in rivals]
        others.append(_with_most_gain(solution, j, part))
        found.append(_PathEstimate(*_propagate(solution, j, part), np.array(others)))
        first += len(slopes[j]) + len(solution.blocks[j])
    return found


def _with_most_gain(solution: Solution, j: int, covariance: Floats) -> PathParameters:
    r"""Path `j` at the end of its gain's 95 % interval that lies further from 0.

    Where a response has not settled, the record shows the gain K and the lag `a` by way of
    :math:`(K / a) / (s + 1 / a)`. The errors are nearly normal in these two coefficients, so K is a
    ratio, and its interval is lopsided, as in Fieller's theorem. A step :math:`\Delta K` that comes
    with a relative step :math:`\delta` in `a` leads to

    .. math:: K + \Delta K / (1 - \delta), \qquad a / (1 - \delta).
    """
    path, gains = solution.paths[j], solution.gains(j)
    of_gain = covariance[-len(gains)]
    variance = of_gain[-len(gains)]
    if path.borrowed or path.form.integrates or variance <= 0:
        return solution.values(j)
    step = np.sign(gains[0]) * Z95 * of_gain / np.sqrt(variance)
    delay, log_lag, *log_ratio = path.x
    longest = solution.record.bounds(j, path.form)[1, 1]
    stretch = 1 / np.clip(1 - step[1], np.exp(log_lag - longest), 1.0)
    # The ratio falls as the lag grows, so that the smaller lag stays.
    x = (delay, log_lag + np.log(stretch), *(log_ratio - np.log(stretch)))
    return path.form.values(x, gains + stretch * step[-len(gains) :])


def _propagate(
    solution: Solution, j: int, covariance: Floats
) -> tuple[PathParameters, PathParameters, Floats]:
    """The values, their standard errors, and the values at the ends of each principal axis."""
    form, x, *_ = solution.paths[j]
    center = np.append(x, solution.gains(j))
    bounds = solution.record.bounds(j, form)

    def values(point: Floats) -> Floats:
        return np.array(form.values(np.clip(point[: len(x)], *bounds), point[len(x) :]))

    value = PathParameters(*values(center))
    size = np.sqrt(np.diag(covariance))
    unit = np.where(size > 0, size, 1.0)
    variances, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    steps = Z95 * (size[:, None] * axes * np.sqrt(np.abs(variances))).T
    steps = np.pad(steps, [(0, 0), (len(center) - len(size), 0)])  # a borrowed x stays

    # Along an axis that the record does not see, the slopes mean nothing far from the estimate.
    room = [np.inf if form.integrates else abs(value.tau) + value.tau2 + 1, LOG_ROOM]
    room += [max(np.log(CRITICAL_RATIO) - log_ratio, LOG_ROOM) for log_ratio in x[2:]]
    rotation, excess, _ = np.linalg.svd(steps[:, : len(x)] / room[: len(x)])
    steps = rotation.T @ steps
    steps[: len(excess)] /= np.maximum(excess, 1)[:, None]
    ends = np.array([[values(center - step), values(center + step)] for step in steps])
    error = PathParameters(*_spread(ends, np.array(value)))
    is_faint = 0 < value.tau2 < min(FAINT_LAG, 2 * SIGMAS * error.tau2)
    if is_faint:  # the error flattens out towards no lag at all
        error = error._replace(tau2=max(error.tau2, value.tau2 / Z95))
    if size[0] and (is_faint or excess.max() > 1):
        # A lag that is too short to see trades with the delay.
        error = error._replace(delay=max(error.delay, error.tau2, 1 / Z95))
    value = value._replace(delay=value.delay if value.delay > EXACT else 0.0)
    return value, error, ends


def _spread(ends: np.ndarray, center: np.ndarray) -> Floats:
    """A standard error, from the values at both ends of each principal axis. The further counts."""
    return np.linalg.norm(np.abs(ends - center).max(axis=1), axis=0) / Z95
