"""How a linear law meets its limits.

The law's model follows the applied input, so the law sees each shortfall and makes up for it
as fast as it inverts the model. With two or more lags that can turn a saturating loop into a
limit cycle. Let T be the response of the applied input to a shortfall, on the nominal plant. By
the circle criterion the saturating loop is stable if T is positive real in the metric in which
moves are projected onto the limits. The catching up is scaled by the largest share that makes
it so. At a share of 0, T = I for a stable plant, which is classical IMC.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._numerics import wiring
from .._numerics.arrays import Complexes, Floats, Matrices, equilibrate
from .._numerics.circle import resolving_angles
from .._numerics.evaluate import Evaluator
from .._numerics.modal import invariant_subspace
from .._numerics.network import Network
from .._numerics.realize import dense, modes
from .._numerics.riccati import least_squares_gain
from ..models.responses import horizon
from ..models.sampled_model import LASTING_RADIUS

CAUTION = 1.5  # on the negative real part of T, which also covers the lag of a rate limit
GENTLE = 1.5  # integrators then catch up with a time constant of a third of the model's span
RIDGE = 1e-8  # spare inputs make the metric singular


class AntiWindup(NamedTuple):
    """`metric` weighs a shortfall by its effect on the outputs; None clips each input alone.

    `restraint` maps past shortfalls to an addition to the wanted input, if one is needed.
    """

    metric: Floats | None
    restraint: Network | None


def anti_windup(law: Network, model: Network | None) -> AntiWindup:
    """Work out both for a law from ``[r, y, d, applied u]`` to u."""
    if model is None:
        return AntiWindup(None, None)
    p, m = model.noutputs, model.ninputs
    w = wiring.Wiring(discrete=True)
    applied = w.signal(m)
    signals = w.signal(p), w.through(model, applied), w.signal(law.ninputs - 2 * p - m), applied
    echo = w.finish(applied, w.through(law, *signals)).pruned()
    response = wiring.close_loop(wiring.delays(np.zeros(m), discrete=True), echo, 1.0)
    evaluator = Evaluator(response)
    angles = resolving_angles(response, evaluator)
    z = np.exp(1j * angles)
    T, G = evaluator.response(z), Evaluator(model).response(z)

    weights = np.gradient(angles)[:, None, None]
    usable = angles > 1e-3  # an integrator would drown the rest
    rows, columns = equilibrate(np.sqrt((np.abs(G) ** 2 * weights)[usable].sum(axis=0)))
    effect = rows[:, None] * (G @ T) * columns
    metric = (effect.conj().transpose(0, 2, 1) @ effect * weights).sum(axis=0).real
    metric = metric / np.trace(metric) + RIDGE * np.eye(m)
    root = linalg.cholesky(metric) / columns
    return AntiWindup(
        root.T @ root if m > 1 else None, _restraint(model, echo, T, z, root, columns)
    )


def _restraint(
    model: Network, echo: Network, T: Complexes, z: Complexes, root: Floats, columns: Floats
) -> Network | None:
    """The addition to the law that turns T into a positive real blend of T and a gentle one."""

    def least(values: Complexes) -> Floats:
        seen = root @ values @ np.linalg.inv(root)
        return np.linalg.eigvalsh(seen + seen.conj().transpose(0, 2, 1))[:, 0] / 2

    own, radius = least(T), np.abs(modes(model)).max(initial=0.0)
    if own.min() >= -1e-9 or radius > 1 + 1e-6:  # an unstable plant must catch up at once
        return None
    m, gentle, change = len(root), np.ones_like(own), echo
    if radius > LASTING_RADIUS:
        # An integrator must catch up in the end, so the gentle response has a slow feedback.
        A, B, C, D = dense(echo)
        basis, block = invariant_subspace(A.T, lambda pole: abs(pole) > 1 - 1e-5)
        pace, drive = np.exp(-GENTLE / horizon(model)), basis.T @ B * columns
        faint = 1e-4 * np.eye(len(block)) / np.abs(drive).max()
        cost = linalg.block_diag(faint, np.eye(m))
        slow = Matrices(block.T / pace, drive / pace, *np.hsplit(cost, [len(block)]))
        gain = columns[:, None] * least_squares_gain(slow) @ basis.T
        closed = A - B @ gain
        change = wiring.from_matrices(Matrices(closed, B, C - D @ gain + gain, D), discrete=True)
        response = wiring.from_matrices(Matrices(closed, B, -gain, np.eye(m)), discrete=True)
        gentle = np.maximum(least(Evaluator(response).response(z)), 0.0)
    harmful = own < -1e-9
    share = np.min(gentle[harmful] / (gentle[harmful] - CAUTION * own[harmful]))
    return wiring.product(wiring.static((share - 1) * np.eye(m), discrete=True), change)
