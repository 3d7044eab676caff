"""An open loop's gain against its phase."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import AxesLike, draw
from .._numerics import checks
from .._numerics.arrays import TINY, Complexes, Floats
from ..models.convert import Names, SystemLike
from ..models.delay_system import DelaySystem, wrap
from ..models.loop import connect
from .bode import bode_response, describe_range
from .family import is_flat_list
from .frequencies import continuous_loci, open_loop, response_at
from .plot_grid import plot_grids


@dataclass(frozen=True, eq=False, repr=False)
class NicholsData:
    """The gain and the unwrapped phase of an open loop, or of its characteristic loci.

    Attributes
    ----------
    omega : (frequencies,) array
        Radians per unit of time.
    response, phase : (loci, frequencies) array, squeezed for one loop
        The complex values, and their phase in degrees.
    dt : float
        0 for a continuous loop.
    """

    omega: Floats
    response: Complexes
    phase: Floats
    dt: float

    @property
    def magnitude(self) -> Floats:
        """The gain as a ratio, not in dB."""
        return np.abs(self.response)

    def plot(self, *, ax: AxesLike = None, **options: Any) -> ct.ControlPlot:
        """Draw it as `nichols` does.

        Parameters
        ----------
        ax : Axes, array of Axes or an earlier plot, optional
            Where to draw; by default a new figure.
        **options
            `label`, `grid`, `frequency_labels` and the options of Matplotlib's lines.

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax, **options)

    def __repr__(self) -> str:
        return f"<NicholsData: {describe_range(self.omega)}>"


def nichols_response(
    plant: SystemLike,
    controller: SystemLike = 1,
    omega: ArrayLike | None = None,
    *,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
) -> NicholsData:
    r"""The gain and the phase of an open loop: the data of `nichols`, with no figure made.

    Parameters
    ----------
    plant, controller : SystemLike
        As for `stability`. With the default controller, `plant` is the open loop. A flat list in
        place of the controller is taken for `omega`, as in python-control.
    omega, omega_limits, omega_num : optional
        As for `bode_response`.

    Returns
    -------
    NicholsData

    Raises
    ------
    ValueError
        If the sizes or time bases do not match, or as `bode_response` does.

    See Also
    --------
    nichols : The figure.
    nyquist_response : The same curve in the complex plane, with the verdict.

    Notes
    -----
    The curve is :math:`L = G C`, or for several loops its eigenvalues. The chart's contours are
    those of the closed loop's gain,

    .. math:: |T| = \left|\frac{L}{1 + L}\right|.

    References
    ----------
    The python-control manual, ``control.nichols_plot``.

    Examples
    --------
    >>> found = imt.nichols_response(imt.delay(1) / ct.tf("s"), 2, omega=[np.pi])
    >>> found.magnitude.round(4).tolist(), found.phase.round().tolist()
    ([0.6366], [-270.0])
    """
    if is_flat_list(controller):
        if omega is not None:
            raise ValueError(
                f"controller={checks.show(controller)} is a list of frequencies, and so is "
                f"omega={checks.show(omega)}. Give only one of them."
            )
        omega = np.asarray(controller)
        controller = 1
    loop = connect(plant, controller)
    L = wrap(open_loop(loop).net, loop.dt, Names())
    (omega,) = plot_grids([L], omega, omega_limits, omega_num)
    if L.issiso():
        single = bode_response(L, omega)
        return NicholsData(omega, single.response, single.phase, loop.dt)
    return NicholsData(omega, *_loci(L, omega), loop.dt)


def _loci(L: DelaySystem, omega: Floats) -> tuple[Complexes, Floats]:
    """The eigenvalues and their phases, followed up from low frequency on a grid of their own."""
    start = plot_grids([L])[0][0]
    (fine,) = plot_grids([L], omega_limits=(start / 2, max(omega.max(), start)))
    grid = np.union1d(fine, omega)
    values = response_at(L, grid)
    is_finite = np.isfinite(values).all(axis=(1, 2))
    loci = np.full((L.ninputs, len(grid)), complex(np.nan, np.nan))
    loci[:, is_finite] = continuous_loci(np.linalg.eigvals(values[is_finite]).astype(complex)).T
    phase = np.full(loci.shape, np.nan)
    phase[:, is_finite] = np.degrees(np.unwrap(np.angle(loci[:, is_finite])))

    # As for one loop, the slope of the gain tells in which turn the phase starts.
    first, second = np.searchsorted(grid, [fine[0], start])
    rise = np.log(np.abs(loci[:, second]) + TINY) - np.log(np.abs(loci[:, first]) + TINY)
    asymptote = 90 * np.round(rise / np.log(grid[second] / grid[first]))
    phase -= 360 * np.round((phase[:, first] - asymptote + 90) / 360)[:, None]
    asked = np.searchsorted(grid, omega)
    return loci[:, asked], phase[:, asked]
