"""The filter on the model's error, shaped to keep chosen plant poles out of the load response.

The response to an input load is ``(I - G Q F) G``, which has the plant's poles unless F is
made to cancel them there. For an unstable pole that is what internal stability means. For an
integrator one more order is needed, or the load leaves an offset. The filter is

    F = F0 + sum(C[k] W**k F0),    W = (1 - 1/z) / (1 - beta/z),

with F0 the exponential filter, so F(1) = I and the roll-off are kept. For one pole this is the
usual lead-lag IMC filter. The conditions are that contour integrals around the poles vanish,
which covers repeated poles and the poles' directions in one way, and is linear in the C[k].
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from .._network import wiring
from .._network.evaluate import Evaluator
from .._network.network import Network
from .._network.realize import dense_order, modes
from .._network.retime import pull_output_delays, share_delays
from .._numerics.arrays import Complexes, Floats, Matrices
from .._numerics.boundary import NONDECAYING_RADIUS
from ..controller.structure import Inverse
from ..errors import DesignError
from ..models.sampled_model import SampledModel
from .filters import exponential_filter, exponential_values

# With other poles four radii away, the trapezoid rule on these points is exact to 4**-32.
CONTOUR = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
MAX_TERMS = 6  # of the sum in F; each adds a state for every output
SOLVED_RTOL = 1e-8  # of the model's size on the contour
# Weak directions of the conditions may be rounding, so they are used only if the rest fall short.
RANK_RTOLS = 1e-6, 1e-11
SAME_POLE_RTOL = 0.01  # of the distance from z = 1: such poles are circled together
SAME_POLE_ATOL = 1e-6  # the same for the halves of a double integrator


class ErrorFilter:
    """The filters of one inverse that cancel `poles`, by the poles alpha of F0 and beta of W."""

    def __init__(
        self, model: SampledModel, inverse: Inverse, poles: Complexes, order: int = 1
    ) -> None:
        self._model = model
        self._inverse = inverse
        self._order = order
        self._clusters = _clusters(poles)
        self._on_contour = cache(self._evaluate_on_contour)
        # The terms act on v, which keeps a decoupled design decoupled and spare inputs at rest.
        # In a non-square loop v may not reach a pole's direction, and they then act on f.
        p, m = model.shape
        self._targets = (
            [slice(0, p)] if p == m or not len(poles) else [slice(0, p), slice(p, p + m)]
        )
        self._units = np.append(model.scales[0], 1 / model.scales[1])[: self._targets[-1].stop]
        if self._clusters:
            self._singularities = np.concatenate([model.poles, modes(inverse.response)])
            # Over a wider circle the delays would change the model's size many times.
            self._widest = 1 / (1 + dense_order(share_delays(model.network)))

    def values(self, alpha: Floats, z: Complexes) -> Complexes:
        """``(points, channels, outputs)`` for ``beta = alpha``."""
        base = exponential_values(alpha, z, self._order)
        values = np.zeros((len(z), len(self._units), len(alpha)), complex)
        values[:, range(len(alpha)), range(len(alpha))] = base
        for k, term in enumerate(self._terms(alpha, alpha), start=1):
            values += term * (base * _washout(alpha, z) ** k)[:, None]
        return values

    def network(self, alpha: Floats, beta: Floats | None = None) -> Network:
        """The filter from the error to v, or to v and f."""
        beta = alpha if beta is None else beta
        p = len(alpha)
        w = wiring.Wiring(discrete=True)
        error, out = w.signal(p), w.signal(len(self._units))
        signal = w.through(exponential_filter(alpha, self._order), error)
        w.link(out[:p], signal)
        washout = Matrices(np.diag(beta), np.diag(1 - beta), -np.eye(p), np.eye(p))
        for term in self._terms(alpha, beta):
            signal = w.through(wiring.from_matrices(washout, discrete=True), signal)
            w.mix(out, signal, term)
        return w.finish(error, out).pruned()

    def _terms(self, alpha: Floats, beta: Floats) -> Floats:
        """The fewest matrices C[k] that meet the conditions, with the least scaled size."""
        if not self._clusters:
            return np.zeros((0, 0, 0))
        parts = [self._conditions(cluster, alpha, beta) for cluster in self._clusters]
        matrix, target = (np.concatenate(part) for part in zip(*parts, strict=True))
        matrix, target = (np.concatenate([side.real, side.imag]) for side in (matrix, target))
        for count, channels, rtol in product(range(1, MAX_TERMS + 1), self._targets, RANK_RTOLS):
            used = matrix[:, :count, channels]
            size = np.abs(used).max(axis=(0, 2, 3))[:, None, None]
            columns = (used / size).reshape(len(matrix), -1)
            solution = np.linalg.lstsq(columns, target, rcond=rtol)[0]
            if np.abs(columns @ solution - target).max() < SOLVED_RTOL:
                solution[np.abs(solution) < 1e-12 * np.abs(solution).max()] = 0.0  # keep it sparse
                terms = np.zeros((count, *matrix.shape[2:]))
                terms[:, channels] = solution.reshape(used.shape[1:]) / size
                return terms * self._model.scales[0] / self._units[:, None]
        raise DesignError(
            "No filter of modest order takes the model's slow or unstable poles out of the load "
            "response. A zero may lie at or very near one of them, or the filter time may equal "
            "one of the time constants."
        )

    def _conditions(self, cluster: Complexes, alpha: Floats, beta: Floats) -> tuple[Complexes, ...]:
        """``(equations, terms, channels, outputs)`` and the right-hand side, for one cluster."""
        p = len(alpha)
        centre = complex(cluster.mean())
        radius = self._radius(cluster, np.append(alpha, beta))
        z, plant, response = self._on_contour(centre, radius)
        filtered = exponential_values(alpha, z, self._order)[:, :, None] * plant
        load_response = -response[:, :, :p] @ filtered  # of the outputs and inputs, under F0 alone
        load_response[:, :p] += plant
        washed = _washout(beta, z)[:, None] ** np.arange(1, MAX_TERMS + 1)[:, None]
        # Moment 0 is the load's offset. It counts for the outputs, and only at an integrator.
        moments = CONTOUR ** np.arange(len(cluster) + 1)[:, None] / np.abs(plant).max() / len(z)
        moments = np.repeat(moments[:, :, None], response.shape[1], axis=2)
        moments[0, :, p if abs(centre - 1) < radius else 0 :] = 0.0
        drive = moments[..., None] * response
        terms = washed[..., None] * filtered[:, None]
        matrix = np.einsum("kzia,zqbj->kijqab", drive, terms, optimize=True)
        target = np.einsum("kzi,zij->kij", moments, load_response).ravel()
        return matrix.reshape(len(target), *matrix.shape[3:]), target

    def _radius(self, cluster: Complexes, filter_poles: Floats) -> float:
        """Of a circle that holds the cluster, and at most a quarter of the way to any other pole.

        It is a power of 2, so that a search over filters meets the same few circles again.
        """
        centre = cluster.mean()
        spread = np.abs(cluster - centre).max()
        distances = np.abs(self._singularities - centre)
        others = distances[distances > 1.5 * spread + SAME_POLE_ATOL / 10]
        clear = np.append(others, np.abs(filter_poles - centre)).min(initial=self._widest)
        return max(2.0 ** np.floor(np.log2(max(clear, 1e-9) / 4)), 1.25 * spread)

    def _evaluate_on_contour(self, centre: complex, radius: float) -> tuple[Complexes, ...]:
        """A circle, and the model and the inverse's response on it, without their units."""
        rows, columns = self._model.scales
        z = centre + radius * CONTOUR
        response = self._inverse.evaluator.response(z)[:, :, : len(self._units)]
        plant = self._model.evaluator.response(z) * np.outer(rows, columns)
        return z, plant, response * np.append(rows, 1 / columns)[:, None] / self._units


def _washout(beta: Floats, z: Complexes) -> Complexes:
    return (z[:, None] - 1) / (z[:, None] - beta)


def _clusters(poles: Complexes) -> list[Complexes]:
    """Groups of poles that are too close to be circled apart; one of each conjugate pair."""
    if not len(poles):
        return []
    near = np.abs(poles - poles[:, None]) < SAME_POLE_ATOL + SAME_POLE_RTOL * np.abs(poles - 1)
    count, label = sparse.csgraph.connected_components(near)
    return [poles[label == k] for k in range(count) if poles[label == k].imag.max() >= 0]


def slowest_pole(model: SampledModel, output: int, inputs: range | list[int]) -> complex:
    """The slowest stable pole between these inputs and an output; 0 if there is none.

    A state-space model brings all its modes into every element, so a mode counts only if the
    element's gain rises towards it: at least twofold while the distance falls a hundredfold.
    """
    shown = [0j]
    for j in inputs:
        element = pull_output_delays(wiring.select(model.network, [output], [j]))[0]
        poles = modes(element)
        poles = poles[(np.abs(poles) < NONDECAYING_RADIUS) & (poles != 0)]
        with np.errstate(all="ignore"):  # the delays may overflow at a fast pole
            points = poles ** (1 + 1j * np.array([[1e-5], [1e-3]]))
            near, far = np.abs(Evaluator(element).response(points.ravel())).reshape(2, -1)
        shown.extend(poles[~(near < 2 * far) | np.isinf(far)])
    return max(shown, key=abs)


def slow_poles(model: SampledModel, samples: Floats) -> Complexes:
    """Each output's slowest stable pole, where it is slower than `samples` for that output."""
    poles = model.poles[np.abs(model.poles) < NONDECAYING_RADIUS]
    chosen = np.zeros(len(poles), bool)
    # A time constant that equals the limit must not pass it by its rounding.
    for i, limit in enumerate(np.exp(-1 / (1.001 * samples))):
        pole = slowest_pole(model, i, range(model.shape[1]))
        if abs(pole) > limit:
            distance = np.minimum(np.abs(poles - pole), np.abs(poles - pole.conjugate()))
            chosen |= distance < SAME_POLE_RTOL * abs(pole - 1)
    return poles[chosen]
