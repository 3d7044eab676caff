"""The poles and the zeros of a system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct

from .._drawing import AxesLike, draw
from .._network.retime import without_end_delays
from .._network.roots import has_finitely_many_modes
from .._numerics import checks
from .._numerics.arrays import Complexes
from ..models.convert import Names, SystemLike, network_of
from ..models.delay_system import as_system, wrap


@dataclass(frozen=True, eq=False, repr=False)
class PoleZeroData:
    """The poles and the zeros of a system, in s or z.

    Attributes
    ----------
    poles : array
        The least stable first.
    zeros : array or None
        None if they are infinitely many.
    complete : bool
        False if the poles are the least stable of infinitely many.
    dt : float
        0 for a continuous system.
    """

    poles: Complexes
    zeros: Complexes | None
    complete: bool
    dt: float

    def plot(self, *, ax: AxesLike = None, **options: Any) -> ct.ControlPlot:
        """Draw it as `pole_zero` does.

        Parameters
        ----------
        ax : Axes, array of Axes or an earlier plot, optional
            Where to draw; by default a new figure.
        **options
            `label`, `grid` and the options of Matplotlib's lines.

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax, **options)

    def __repr__(self) -> str:
        poles = len(self.poles) if self.complete else f"{len(self.poles)} of infinitely many"
        zeros = "infinitely many" if self.zeros is None else len(self.zeros)
        return f"<PoleZeroData: {poles} pole(s), {zeros} zero(s)>"


def pole_zero_map(sys: SystemLike, *, count: int = 6) -> PoleZeroData:
    r"""The poles and the zeros of a system: the data of `pole_zero`, with no figure made.

    Parameters
    ----------
    sys : SystemLike
        For a closed loop, give ``feedback(G * C)`` or one of `sensitivities`.
    count : int
        How many poles to find, or a few more to keep pairs together, if a delay inside a
        continuous loop gives infinitely many.

    Returns
    -------
    PoleZeroData

    Raises
    ------
    ValueError
        If rounding hides the leading poles, or a system with several signals is improper.

    See Also
    --------
    pole_zero : The figure.
    root_locus_map : The closed-loop poles over a parameter.

    Notes
    -----
    They are those of `DelaySystem.poles` and `DelaySystem.zeros`, so no delay is approximated and
    none that cancel are removed. The damping of a pole at :math:`s`, or at :math:`z = e^{sT}`, is

    .. math:: \zeta = -\operatorname{Re} s / |s|.

    References
    ----------
    The python-control manual, ``control.pole_zero_map``.

    Examples
    --------
    >>> imt.pole_zero_map(imt.feedback(imt.fopdt(2, 10, 3) * imt.PID(0.8, 8)), count=3)
    <PoleZeroData: 3 of infinitely many pole(s), 1 zero(s)>
    """
    system = as_system("sys", sys)
    count = checks.count("count", count, most=200)
    net = network_of(system)
    dt = float(system.dt or 0)
    if system.issiso() and not net.is_proper and not net.has_delay_loop:  # as an ideal PID is
        inverse = wrap(without_end_delays(net), system.dt, Names()) ** -1
        return PoleZeroData(inverse.zeros(), inverse.poles(), True, dt)
    complete = net.discrete or has_finitely_many_modes(net)
    poles = system.poles() if complete else system.poles(count)
    try:
        return PoleZeroData(poles, system.zeros(), complete, dt)
    except NotImplementedError:
        return PoleZeroData(poles, None, complete, dt)
