"""Least squares on the prediction errors of one output. Time is counted in samples.

Without a noise model those are the errors of a simulation, and this is the output-error method.
Gains, offsets and initial states enter linearly and are solved for at every step (variable
projection), so the optimizer sees only the delays, the shapes, the backlash and the noise model.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._numerics.arrays import Floats
from .marquardt import least_squares
from .noise import EXACT, NoiseSpectrum
from .noise_model import NoiseModel, Whitening, predictable
from .record import Background, Path, Record
from .structures import PathParameters

DERIVATIVE_STEP = (
    1e-5  # the step of a derivative, in samples of delay or in the logarithm of a shape
)
RANK_RTOL = 1e-9  # above the rounding of the responses and of their transforms
SEARCH_RTOL = 1e-5  # of the squared error: enough to rank candidates
FINAL_RTOL = 1e-10  # enough for seven digits of a noise-free plant


def orthonormalize(signals: Floats, *, whole: bool = False) -> tuple[Floats, Floats]:
    """An orthonormal basis of some signals, and the weights that make it from them.

    A `whole` one keeps the directions that the signals do not span, with huge weights.
    """
    size = np.sqrt(np.einsum("ij,ij->i", signals, signals))
    size[size == 0] = 1.0
    basis, values, rotation = np.linalg.svd(signals.T / size, full_matrices=False)
    least = RANK_RTOL * values.max(initial=1.0)
    rank = len(values) if whole else np.count_nonzero(values > least)
    return basis.T[:rank], rotation[:rank] / size / np.maximum(values, least)[:rank, None]


class Solution:
    """The best linear parameters for given paths and a given background.

    Signals are rows of arrays. All but the `error` are whitened by the noise model, and are 0 at
    the times that are not `used`.

    Attributes
    ----------
    blocks, weights
        For each path, its regressors and their coefficients: the gains first, then the transients.
    trends, trend_weights
        The same for the drift and the offsets.
    basis
        An orthonormal basis of the regressors whose coefficients are fitted.
    slopes
        For each path, the derivatives of the prediction by its delay, shape and backlash.
    residual, cost
        The prediction errors, and the sum of their squares.
    error
        The error of a simulation.
    """

    def __init__(self, record: Record, paths: Sequence[Path], background: Background) -> None:
        self.record = record
        self.paths = tuple(paths)
        self.background = background
        self.used = record.age() >= background.skip
        if background.noise:
            self.used = predictable(self.used, record.follows_gap)
        self._whitening = background.noise and Whitening(background.noise, self.used)
        self._signals = [self._regressors(j, path, record.time) for j, path in enumerate(paths)]
        signals = np.vstack([*self._signals, background.trends(record, record.time), record.y])
        whitened = self.whiten(signals)
        edges = np.cumsum([0, *map(len, self._signals)])

        weights = np.zeros(len(signals) - 1)
        is_free = np.ones(len(weights), bool)
        for first, fixed in zip(edges, record.fixed, strict=False):
            if fixed.gain is not None:
                weights[first] = fixed.gain
                is_free[first] = False
        self._linear = whitened[:-1] * is_free[:, None]
        target = whitened[-1] - weights @ whitened[:-1]
        self.basis, to_weights = orthonormalize(self._linear)
        coordinates = self.basis @ target
        weights += coordinates @ to_weights * is_free

        *self.blocks, self.trends = np.split(whitened[:-1], edges[1:])
        *self.weights, self.trend_weights = np.split(weights, edges[1:])
        self.error = record.y - weights @ signals[:-1]
        self.residual = target - coordinates @ self.basis
        self.cost = float(self.residual @ self.residual)

    def whiten(self, signals: Floats) -> Floats:
        """The prediction errors that these errors of a simulation would give."""
        if not self._whitening:
            return signals * self.used
        # A causal predictor of a bounded response holds an all-pass filter, of this gain.
        return self._whitening(signals) * np.exp(self._growth(self.paths))

    def _growth(self, paths: Sequence[Path]) -> float:
        return self.record.spacing * sum(path.growth for path in paths if not path.borrowed)

    def _regressors(self, j: int, path: Path, time: Floats) -> Floats:
        """The signals whose weighted sum is one path's part of the output; its gains come first."""
        forced = path.responses(self.record.moves[j], time)
        if self.record.fixed[j].gain == 0:
            return np.array(forced)
        return np.array(forced + path.transients(self.record, self.background, time))

    @property
    def unknowns(self) -> int:
        """The number of parameters, without the noise model's."""
        return len(self.basis) + sum(len(_parameters(path)) for path in self.paths)

    def gains(self, j: int) -> Floats:
        """The numerator of path `j`, in ascending powers of s."""
        return self.weights[j][: self.paths[j].form.gains]

    def values(self, j: int) -> PathParameters:
        """The gain, lags and dead time of path `j`."""
        return self.paths[j].form.values(self.paths[j].x, self.gains(j))

    def effect(self, j: int) -> Floats:
        """What the recorded moves of input `j` add to the whitened output."""
        return self.gains(j) @ self.blocks[j][: self.paths[j].form.gains]

    def blocks_without_gains(self, j: int) -> list[Floats]:
        """The `blocks`, with only the transients left of path `j`."""
        blocks = list(self.blocks)
        blocks[j] = blocks[j][self.paths[j].form.gains :]
        return blocks

    def by_effect(self) -> list[int]:
        """The inputs, from the one that moves the output most."""
        return sorted(range(len(self.paths)), key=lambda j: -self.effect(j).std())

    def path_slopes(self, j: int, *, transients: bool = True) -> Floats:
        """The derivatives of the prediction by the delay, shape and backlash of path `j`."""
        path = self.paths[j]
        x = _parameters(path)
        count = len(self.weights[j]) if transients else path.form.gains
        low, high = _bounds(self.record, j, path)
        changes = np.zeros((len(x), len(self.used)))
        growths = np.zeros((len(x), 1))
        for k in np.flatnonzero(low < high):
            moved = _moved(path, x + DERIVATIVE_STEP * np.eye(len(x))[k])
            signals = self._regressors(j, moved, self.record.time) - self._signals[j]
            changes[k] = self.weights[j][:count] @ signals[:count]
            growths[k] = self._growth([moved]) - self._growth([path])
        return (self.whiten(changes) - growths * self.residual) / DERIVATIVE_STEP

    @cached_property
    def slopes(self) -> list[Floats]:
        return [self.path_slopes(j) for j in range(len(self.paths))]

    @cached_property
    def noise_slopes(self) -> Floats:
        """The derivatives of the prediction by the noise model's parameters."""
        noise = self.background.noise
        if not noise:
            return np.empty((0, len(self.used)))
        steps = noise.x + DERIVATIVE_STEP * np.eye(len(noise.x))
        error = self.error[None] * np.exp(self._growth(self.paths))
        moved = [Whitening(noise._replace(x=x), self.used)(error) for x in steps]
        return (self.whiten(self.error[None]) - np.vstack(moved)) / DERIVATIVE_STEP

    def jacobian(self, slopes: list[Floats]) -> Floats:
        """The derivatives by everything: each path's slopes and weights, then the background."""
        *linear, trends = np.split(self._linear, np.cumsum(list(map(len, self.blocks))))
        pairs = zip(slopes, linear, strict=True)
        return np.vstack([*(part for pair in pairs for part in pair), trends, self.noise_slopes])

    @cached_property
    def covariance(self) -> Callable[[Floats], Floats]:
        """From some signals to the covariance of the noise's inner products with them."""
        return self.covariance_behind(self.residual, orthonormalize(self.jacobian(self.slopes))[0])

    def covariance_behind(self, residual: Floats, basis: Floats) -> Callable[[Floats], Floats]:
        """Likewise for the noise in another residual, left by a fit along `basis`.

        A noise model leaves white noise, which is taken as larger where it is so. It can miss slow
        noise that the fit has absorbed, so the spectrum, which allows for that, has a share too.
        """
        coloured = NoiseSpectrum(residual, basis, self.used.mean()).covariance
        if not self.background.noise:
            return coloured
        overall = residual @ residual / max(self.used.sum() - len(basis), 1) + EXACT**2
        local = uniform_filter1d(residual**2, 15)
        variance = np.maximum(local, overall)
        # With a third, the gain's interval holds the truth about as often as it says.
        return lambda signals: (2 * signals * variance @ signals.T + coloured(signals)) / 3

    def predict(self, time: Floats) -> Floats:
        """The simulated output at any times."""
        y = self.trend_weights @ self.background.trends(self.record, time)
        for j, (weights, path) in enumerate(zip(self.weights, self.paths, strict=True)):
            y += weights @ self._regressors(j, path, time)
        return y

    @property
    def drift_rate(self) -> float:
        return self.trend_weights[0] if self.background.drift else 0.0

    def unwhitened(self) -> "Solution":
        """The same paths without a noise model, whose signals are those of a simulation."""
        return Solution(self.record, self.paths, self.background._replace(noise=None))

    def refit(self, record: Record, rtol: float = SEARCH_RTOL) -> "Solution":
        """The same description, fitted to another record."""
        return refine(record, self.paths, self.background, rtol)


def refine(
    record: Record, paths: Sequence[Path], background: Background, rtol: float = SEARCH_RTOL
) -> Solution:
    """The nearest minimum of the squared prediction errors."""
    noise = background.noise or NoiseModel(poles=0, x=())
    # At the noise model's bounds, a root takes over 80,000 rows to decay.
    bounds = np.hstack(
        [_bounds(record, j, path) for j, path in enumerate(paths)]
        + [np.outer([-6, 6], np.ones(len(noise.x)))]
    )
    first = np.clip(np.concatenate([*map(_parameters, paths), noise.x]), *bounds)
    scales = np.concatenate([*map(_scales, paths), np.ones(len(noise.x))])
    edges = np.cumsum([len(_parameters(path)) for path in paths])
    if background.noise:  # the errors are then noise, and a change of 0.05 in the deviance is none
        rtol = (0.05 if rtol >= SEARCH_RTOL else 0.002) / len(record.time)

    def trial(x: Floats) -> Solution:
        *of_paths, of_noise = np.split(x, edges)
        moved = background._replace(noise=background.noise and noise._replace(x=tuple(of_noise)))
        return Solution(record, list(map(_moved, paths, of_paths)), moved)

    def slopes(here: Solution) -> Floats:
        whole = np.vstack([*here.slopes, here.noise_slopes])
        return whole - whole @ here.basis.T @ here.basis

    return least_squares(trial, slopes, first, bounds, scales, rtol)


def _parameters(path: Path) -> Floats:
    """Those that the optimizer sees."""
    if path.borrowed:
        return np.empty(0)
    return np.array([*path.x, np.log(path.backlash)] if path.backlash else path.x)


def _moved(path: Path, parameters: Floats) -> Path:
    if path.borrowed:
        return path
    backlash = float(np.exp(parameters[-1])) if path.backlash else 0.0
    return path._replace(x=tuple(parameters[: len(path.x)].tolist()), backlash=backlash)


def _bounds(record: Record, j: int, path: Path) -> Floats:
    """Of the parameters. A backlash lies between next to nothing and the input's whole range."""
    bounds = np.hstack([record.bounds(j, path.form), np.log([[DERIVATIVE_STEP], [1.0]])])
    return bounds[:, : len(_parameters(path))]


def _scales(path: Path) -> Floats:
    """Changes of the parameters that matter about equally. A long lag blurs the delay."""
    delay, *shape = path.x
    lag = np.exp(shape[0]) if shape else delay
    scales = np.ones(len(_parameters(path)))
    scales[:1] += min(lag, delay + lag / 10) / 2
    return scales
