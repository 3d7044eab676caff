"""The Nyquist curve of a loop, or its characteristic loci, and the count of encirclements."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import AxesLike, draw
from .._network.circle import count_modes
from .._network.halfplane import count_right
from .._numerics import checks
from .._numerics.arrays import TINY, Bools, Complexes, Floats
from .._numerics.grids import distinct, subdivided
from .._numerics.winding import follow, winding_steps
from ..errors import AccuracyWarning, warn
from ..models.convert import SystemLike
from ..models.loop import Loop, connect
from .closed_loop import ClosedLoopResponse
from .frequencies import (
    RESOLUTION,
    NetworkResponse,
    checked_limits,
    continuous_loci,
    evenly_spaced,
    open_loop,
    refined,
    singular_frequencies,
)
from .margins import Margins
from .stability import Stability, judge

SHOWN_TURNS = 30  # of the dead time, past which the curve goes on only if it can still encircle
MOST_TURNS = 20_000  # of the dead time, that the curve follows; it bounds the work
FAINT = 0.01  # the curve may end once its gain is this share of the critical or its largest gain
FAR = 30  # the gain that the curve reaches before it turns round a pole on the boundary
ARC_RESOLUTION = 1e-4  # of a quarter turn; a pole nearer to a detour makes it shrink instead
LEAST_RADIUS = 1e-7  # of a detour, relative; rounding splits a double pole by nearly as much


@dataclass(frozen=True, eq=False, repr=False)
class NyquistData:
    """A loop's gain along the Nyquist contour, with the verdict.

    Attributes
    ----------
    count : int, inf or None
        Clockwise encirclements of -1 by all loci together: the unstable poles of the closed
        loop less those of the open loop. It is infinite for an unstable loop of neutral type,
        and None if the open loop's poles cannot be counted. The poles of a marginal loop that
        lie on the boundary are not counted.
    stability : Stability
    open_loop_unstable : int or None
        Poles on the boundary are passed on its unstable side, so they are not among these.
    contour : (points,) array
        The upper half of the contour, in s or z.
    omega : (points,) array
        The frequency of each point, in radians per unit of time.
    response : (loci, points) array, squeezed for one loop
        The open loop's gain there, or its eigenvalues.
    indented : (points,) array of bool
        Marks the detours round poles on the boundary.
    """

    count: float | None
    stability: Stability
    open_loop_unstable: int | None
    contour: Complexes
    omega: Floats
    response: Complexes
    indented: Bools
    _loop: Loop

    @cached_property
    def ms(self) -> float:
        """The peak sensitivity, as `margins` gives it. No locus comes within ``1 / ms`` of -1."""
        return Margins(ClosedLoopResponse(self._loop)).ms

    @property
    def stable(self) -> bool:
        """True if the verdict is "stable"."""
        return self.stability.stable

    @property
    def verdict(self) -> str:
        """One of "stable", "marginal" and "unstable"."""
        return self.stability.verdict

    @property
    def curve(self) -> Complexes:
        """`response` over the whole contour, the negative frequencies first."""
        return np.concatenate([self.response[..., ::-1].conj(), self.response], axis=-1)

    def plot(
        self, *, ax: AxesLike = None, label: str | None = None, **options: Any
    ) -> ct.ControlPlot:
        """Draw it as `nyquist` does.

        Parameters
        ----------
        ax : Axes, array of Axes or an earlier plot, optional
            Where to draw; by default a new figure.
        label : str, optional
            For the legend.
        **options
            `ms_circles`, `frequency_labels` and the options of Matplotlib's lines.

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax, label=label, **options)

    def __repr__(self) -> str:
        return f"<NyquistData: {self.verdict}, count={self.count}, {len(self.omega):,} points>"


def nyquist_response(
    plant: SystemLike,
    controller: SystemLike = 1,
    *,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
) -> NyquistData:
    r"""The Nyquist curve and its encirclements: the data of `nyquist`, with no figure made.

    Parameters
    ----------
    plant : SystemLike
        With the default controller, it is the open loop.
    controller : SystemLike
        From ``r - y`` to ``u``, as for `stability`.
    omega_limits : (low, high), optional
        Keep only this part of the curve. The count and the verdict are those of the whole.
    omega_num : int, optional
        So many frequencies are added to those that the curve needs to be resolved.

    Returns
    -------
    NyquistData

    Raises
    ------
    ValueError
        If the sizes or time bases do not match, or the loop is ill-posed, or if a verdict cannot be
        established.

    Warns
    -----
    AccuracyWarning
        If the curve does not show the encirclements that were counted.

    See Also
    --------
    nyquist : The figure.
    stability : The verdict alone.

    Notes
    -----
    The curves are the characteristic loci, the eigenvalues of :math:`L = G C` along the contour.
    With Z and P the unstable poles of the closed and the open loop, they encircle -1 clockwise

    .. math:: N = Z - P

    times. Z and P are counted as in `stability`, and the curve is checked against them.

    References
    ----------
    I. Postlethwaite and A. G. J. MacFarlane, *A Complex Variable Approach to the Analysis of Linear
    Multivariable Feedback Systems*, Springer, 1979.

    Examples
    --------
    >>> found = imt.nyquist_response(imt.plants.thesis_unstable(), 2)
    >>> found.count, found.open_loop_unstable, found.verdict
    (-1, 1, 'stable')
    """
    loop = connect(plant, controller)
    verdict = judge(loop)
    unstable = _open_loop_unstable(loop)
    count = None if unstable is None else verdict.unstable_poles - unstable
    L = open_loop(loop)
    ends = [L.coarse_grid[0], _last_frequency(L, neutral=verdict.neutral)]
    low, high = ends if omega_limits is None else checked_limits(omega_limits)
    high = min(high, L.nyquist_frequency)
    omega = L.resolving_grid(min(low, ends[0]), max(high, ends[1]))
    if omega_limits is not None or omega_num is not None:
        asked = evenly_spaced(min(low, high), high, 2 if omega_num is None else omega_num)
        omega = distinct(np.append(asked, omega), RESOLUTION / 10)
    poles = _boundary_poles(L, omega)
    detours = [(pole, _detour_radius(L, pole, omega, poles)) for pole in poles]
    can_check = count is not None and not verdict.marginal_poles and not verdict.neutral
    for shrink in 0.03 ** np.arange(4):  # a detour that is too wide hides a pole beside it
        s = _contour(L, omega, [(pole, shrink * radius) for pole, radius in detours])
        values = L.at(s)
        finite = np.isfinite(values).all(axis=(1, 2))
        s, loci = s[finite], np.linalg.eigvals(values[finite])
        if not can_check or _encirclements(loci) == count:
            break
    else:
        warn(
            f"The curve could not be resolved well enough to show its {count} encirclement(s). "
            "Trust the count and the verdict, which do not depend on it.",
            AccuracyWarning,
        )
    if omega_limits is not None:
        is_kept = (s.imag >= low * (1 - RESOLUTION)) & (s.imag <= high * (1 + RESOLUTION))
        if not is_kept.any():
            raise ValueError(
                f"omega_limits={checks.show(omega_limits)} holds no point of the contour, which "
                f"ends at {s[-1].imag:g}. Give a wider range."
            )
        s, loci = s[is_kept], loci[is_kept]
    response = loci[:, 0] if loci.shape[1] == 1 else continuous_loci(loci).T
    return NyquistData(count, verdict, unstable, L.point(s), s.imag, response, s.real > 0, loop)


def _open_loop_unstable(loop: Loop) -> int | None:
    count = count_modes if loop.dt else count_right
    try:
        return count(loop.plant).beyond + count(loop.controller).beyond
    except ValueError:
        return None


def _envelope(L: NetworkResponse, s: Complexes) -> Floats:
    """A bound on the largest locus that does not ripple with the delays of the elements."""
    magnitudes = np.nan_to_num(np.abs(L.at(s)), nan=1e100, posinf=1e100)
    return np.abs(np.linalg.eigvals(magnitudes)).max(axis=1)


def _last_frequency(L: NetworkResponse, *, neutral: bool) -> float:
    """The frequency at which the curve ends."""
    if L.dt:
        return L.nyquist_frequency
    omega = np.union1d(L.coarse_grid, L.resonances)
    gain = _envelope(L, 1j * omega)
    final_gain = gain[-20:].max()  # over the last decade

    def past(matters: Bools) -> float:
        return float(omega[min(np.flatnonzero(matters).max(initial=0) + 2, len(omega) - 1)])

    if not L.total_delay:
        return past(abs(gain - gain[-1]) > FAINT / 10 * min(gain.max(), 1.0, abs(1 - final_gain)))
    turn = 2 * np.pi / L.total_delay
    shown = np.clip(past(gain > FAINT * min(gain.max(), 1.0)), turn, SHOWN_TURNS * turn)
    # Below this gain the curve is safely past its last encirclement.
    safe_gain = (1 + final_gain) / 2 if final_gain > FAINT else 0.3
    needed = 0.0 if neutral else past(gain > safe_gain)
    return float(min(max(shown, needed), MOST_TURNS * turn))


@np.errstate(all="ignore")
def _log_return_difference(L: NetworkResponse, s: Complexes) -> Complexes:
    """A logarithm of ``det(I + L)``."""
    sign, log_size = np.linalg.slogdet(np.eye(L.net.ninputs) + L.at(s))
    return log_size + 1j * np.angle(sign)


def _boundary_poles(L: NetworkResponse, omega: Floats) -> list[float]:
    """The frequencies of the poles on the boundary, from a grid that resolves all poles."""
    poles = singular_frequencies(omega, 2 * RESOLUTION)
    if poles and np.isclose(poles[-1], L.nyquist_frequency, rtol=1000 * LEAST_RADIUS, atol=0):
        poles[-1] = L.nyquist_frequency
    first, second = _log_return_difference(L, np.array([1j, 2j]) * omega[0]).real
    has_integrator = (second - first) / np.log(2) < -0.5  # the slope is then -1 or steeper
    return [0.0, *poles] if has_integrator else poles


def _detour_radius(L: NetworkResponse, pole: float, omega: Floats, poles: list[float]) -> float:
    """The largest radius at which a pole on the boundary alone dominates the gain."""
    room = min(abs(pole - other) for other in (0.0, *poles, omega[-1], np.inf) if other != pole)
    widest = min(room / 10, 0.3 / (L.total_delay + TINY))
    radii = np.geomspace(widest, min(LEAST_RADIUS * pole or omega[0], widest / 100), 40)
    arcs = _arc(pole, radii[:, None], np.linspace(-1, 1, 5))
    log_size = _log_return_difference(L, arcs.ravel()).real.reshape(arcs.shape)
    multiplicity = -np.gradient(log_size[:, 2], np.log(radii))
    is_uniform = np.ptp(log_size, axis=1) < 0.1
    is_large = (log_size[:, 2] > multiplicity * np.log(3)) & (_envelope(L, arcs[:, 2]) > FAR)
    dominates = is_uniform & is_large & (multiplicity > 0.9)
    return float(radii[np.argmax(dominates) if dominates.any() else -1])


def _arc(centre: float, radius: float | Floats, quarters: Floats) -> Complexes:
    """Points right of a frequency, from below it at -1 quarter turn to above it at 1."""
    return 1j * centre + radius * np.exp(0.5j * np.pi * quarters)


def _contour(L: NetworkResponse, omega: Floats, detours: list[tuple[float, float]]) -> Complexes:
    """The upper half of the contour, as values of s. Only the detours have a real part."""
    logarithm = partial(_log_return_difference, L)

    def straight(low: float, high: float) -> Complexes:
        if low >= high:
            return np.zeros(0, complex)
        grid = refined(logarithm, np.r_[low, omega[(omega > low) & (omega < high)], high])
        return 1j * subdivided(grid, 4 if len(grid) < 50_000 else 1)

    def detour(pole: float, radius: float) -> Complexes:
        quarters = np.linspace(-1 if pole else 0, 0 if pole == L.nyquist_frequency else 1, 61)
        traced = follow(lambda at: logarithm(_arc(pole, radius, at)), quarters, ARC_RESOLUTION)
        return _arc(pole, radius, traced.grid)

    pieces = []
    low = omega[0]
    for pole, radius in detours:
        pieces += [straight(low, pole - radius), detour(pole, radius)]
        low = pole + radius
    return np.concatenate([*pieces, straight(low, omega[-1])])


def _encirclements(loci: Complexes) -> int:
    """Clockwise turns about -1 of the loci and their mirror images, joined by straight lines."""
    direction = np.exp(1j * np.angle(1 + loci).sum(axis=1))  # that of det(I + L)
    return -int(winding_steps(np.r_[direction, direction[::-1].conj(), direction[0]]).sum())
