"""The diagonal delay factor of Garcia and Morari."""

from __future__ import annotations

from dataclasses import dataclass, field

import control as ct

from .._network import wiring
from .._numerics.arrays import Ints
from ..errors import DesignError
from ..models.convert import Names, SystemLike
from ..models.delay_system import DelaySystem, wrap
from ..models.sampled_model import SampledModel, sample_model
from ..models.time_units import in_time_unit
from .advance import advance_fully, first_response


@dataclass(frozen=True)
class Precompensator:
    """The factors ``model = plus * minus``, with ``plus = diag(z**-delays)``.

    Attributes
    ----------
    delays : array of int
        The least delay with which each output can be moved alone, in samples. It counts the
        hold's own sample.
    imbalance : int
        The most that an output must wait beyond its first possible response.
    plus : control.StateSpace
    minus : control.StateSpace or DelaySystem
        Its inverse is causal. With an imbalance it looks that many samples ahead itself, and
        is then a `DelaySystem` that can be evaluated and multiplied but not simulated.
    """

    delays: Ints
    imbalance: int
    plus: ct.StateSpace = field(repr=False)
    minus: ct.StateSpace | DelaySystem = field(repr=False)


def precompensator(model: SystemLike, dt: float | None = None) -> Precompensator:
    r"""Find the least diagonal delay that leaves a model with a causal inverse.

    Parameters
    ----------
    model : SystemLike
        With as many inputs as outputs; a measured response will do.
    dt : float, optional
        The sampling time; needed for a continuous model.

    Returns
    -------
    Precompensator
        Each output's delay, the imbalance, and the two factors.

    Raises
    ------
    DesignError
        If the model is not square, or is singular at every frequency.

    See Also
    --------
    interactor : Less delay in all, at the price of coupling.
    inner_outer : Take out the zeros outside the unit circle as well.

    Notes
    -----
    If element (i, j) of the model's inverse grows as :math:`z^{\ell_{ij}}` for large z, then

    .. math:: G_+ = \operatorname{diag}(z^{-d_j}), \qquad d_j = \max_i \ell_{ij}

    is the least diagonal delay for which :math:`G^{-1} G_+` is causal. The delays are computed
    from the model's numbers, not from its pattern of dead times. So they are right when the
    leading terms of the determinant cancel, to a relative tolerance of 1e-10.

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), equation 3.2.3 and section 3.3.2.

    Examples
    --------
    >>> unbalanced = imt.fopdt([[12.8, -18.9], [6.6, -19.4]], 15, [[3, 1], [7, 3]])
    >>> imt.precompensator(unbalanced, 1)
    Precompensator(delays=array([4, 6]), imbalance=2)
    """
    sampled = sample_model(model, dt)
    require_square(sampled, "A diagonal factor")
    rows, columns = sampled.scales
    system, first = first_response(sampled)
    wait = advance_fully(system).degrees
    delays = wiring.delays(first + wait, discrete=True)
    plus = sampled.state_space(delays, Names(None, sampled.names.outputs))
    rest = wiring.from_matrices(system.scaled(1 / rows, 1 / columns), discrete=True)
    rest = wiring.product(wiring.delays(-wait, discrete=True), rest)
    minus = in_time_unit(wrap(rest, sampled.dt, sampled.names), sampled.units.time)
    imbalance = int(wait.max())
    return Precompensator(first + wait, imbalance, plus, minus if imbalance else minus.to_ss())


def require_square(model: SampledModel, what: str) -> None:
    """Refuse a model that has no exact inverse for lack of inputs or outputs."""
    p, m = model.shape
    if p != m:
        raise DesignError(
            f"{what} needs as many inputs as outputs, and the model has {m} input(s) and "
            f"{p} output(s). Select a square part, as in model[:{min(p, m)}, :{min(p, m)}]."
        )
