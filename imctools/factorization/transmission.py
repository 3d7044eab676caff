"""Transmission zeros and their directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._network.evaluate import Evaluator
from .._network.realize import dense, modes
from .._network.retime import pull_output_delays
from .._numerics.arrays import Complexes, Floats, equilibrate
from .._numerics.boundary import ORIGIN_RTOL
from .._numerics.invariant_zeros import GENERIC_POINTS, invariant_zeros, typical_rate
from ..models.convert import SystemLike, network_of, require_proper
from ..models.delay_system import as_system
from ..models.sampled_model import sample_model

SINGULAR_RTOL = 1e-12  # a singular value this small beside the largest is rounding
NEAR = 1e-3  # the relative distance from a zero at which the model's volume is looked at


@dataclass(frozen=True)
class Zeros:
    """Transmission zeros, the least stable first, each with unit vectors as rows.

    Attributes
    ----------
    values : array
    input_directions : (zeros, inputs) array
        ``G(zero) @ u = 0``.
    output_directions : (zeros, outputs) array
        ``y.conj() @ G(zero) = 0``: the combination of outputs that the zero limits.
    """

    values: Complexes
    input_directions: Complexes
    output_directions: Complexes


def transmission_zeros(model: SystemLike, dt: float | None = None) -> Zeros:
    r"""Find the finite points at which a model loses rank, with their directions.

    Parameters
    ----------
    model : SystemLike
        Of any shape. For zeros in s, its dead times may sit only on inputs and outputs.
    dt : float, optional
        With `dt`, or for a discrete model, the zeros are those in z of the sampled model, without
        any at the origin or so near to it that the delays overflow. Otherwise they are in s.

    Returns
    -------
    Zeros
        The values, the least stable first, and their input and output directions.

    Raises
    ------
    ValueError
        If the model is singular at every point, or is continuous with dead times inside.

    See Also
    --------
    inner_outer : Put the zeros outside the unit circle into an all-pass factor.

    Notes
    -----
    A zero :math:`\zeta` has an input direction u and an output direction y with

    .. math:: G(\zeta) u = 0, \qquad y^* G(\zeta) = 0.

    If it is unstable, every stabilizing controller leaves :math:`y^* T(\zeta) = 0`, which limits
    the speed of that combination of outputs. The candidates are the invariant zeros of a scaled
    realization, from Slycot's ``ab08nd``. Those at which the transfer matrix itself keeps its
    rank are hidden modes, and are left out.

    References
    ----------
    A. Emami-Naeini and P. Van Dooren, "Computation of zeros of linear multivariable systems",
    *Automatica* 18, 415-430 (1982).

    Examples
    --------
    >>> tank = imt.transmission_zeros(imt.plants.quadruple_tank_nonmin_phase())
    >>> tank.values.real.round(4).tolist(), abs(tank.output_directions[0]).round(2).tolist()
    ([0.013, -0.0565], [0.63, 0.78])
    """
    system = as_system("model", model)
    discrete = bool(dt is not None or system.dt)
    net = sample_model(system, dt).network if discrete else network_of(system)
    rest, output_delay = pull_output_delays(require_proper("model", net))
    rest, input_delay = pull_output_delays(rest.transpose())
    core = rest.transpose()
    if core.has_delay and not discrete:
        raise ValueError(
            "model has paths with different dead times, and so infinitely many zeros in s. "
            "Give dt for the zeros of the sampled model."
        )
    evaluator = Evaluator(core)
    rate = 1.0 if discrete else typical_rate(modes(core))
    generic = evaluator.response(rate * GENERIC_POINTS)
    rows, columns = equilibrate(np.abs(generic[0]))
    units = np.outer(rows, columns)
    if np.linalg.matrix_rank(generic * units, rtol=SINGULAR_RTOL).max() < min(system.shape):
        raise ValueError("model is singular at every point, so it has no zeros to tell apart.")

    def volume(points: Complexes) -> Floats:
        """The product of the singular values; NaN so near to z = 0 that it would overflow."""
        with np.errstate(all="ignore"):
            values = evaluator.response(points) * units
            finite = np.abs(values).max(axis=(1, 2), initial=0.0) < 1e300 ** (1 / min(system.shape))
            sizes = np.linalg.svd(np.where(finite[:, None, None], values, 0), compute_uv=False)
        return np.where(finite, sizes.prod(axis=1), np.nan)

    # The realization also has zeros that the transfer matrix does not: hidden modes, and the
    # delay lines' zeros at the origin, which rounding scatters. Towards a true zero the volume
    # falls in proportion to the distance, so a thousandfold here; twentyfold is asked for.
    zeros = invariant_zeros(dense(core), discrete=discrete)
    if discrete:
        zeros = zeros[np.abs(zeros) > ORIGIN_RTOL]
    step = 1j * (NEAR * np.abs(zeros) + ORIGIN_RTOL * rate)
    zeros = zeros[volume(zeros + step / 1000) < volume(zeros + step) / 20]
    growth = np.abs(zeros) if discrete else zeros.real / rate
    zeros = zeros[np.lexsort((-zeros.imag, -growth.round(9)))]

    left, _, right = np.linalg.svd(evaluator.response(zeros) * units, full_matrices=False)
    s = (np.log(zeros) if discrete else zeros)[:, None]  # the delays at the ends turn directions
    inputs = _unit_rows(right[:, -1].conj() * columns, s * input_delay)
    return Zeros(zeros, inputs, _unit_rows(left[:, :, -1] * rows, s.conj() * output_delay))


def _unit_rows(vectors: Complexes, exponents: Complexes | Floats) -> Complexes:
    """``vectors exp(exponents)`` as rows of length 1 whose largest entry is real and positive.

    It works with logarithms, since the exponentials overflow at a zero near z = 0.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(vectors + 0j) + exponents
    scaled = np.exp(logs - np.take_along_axis(logs, logs.real.argmax(axis=1)[:, None], axis=1))
    return np.asarray(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))
