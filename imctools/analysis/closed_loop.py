"""A loop's frequency response on a grid that misses nothing, and where it crosses a value."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize.elementwise import find_root

from .._network.circle import resolving_angles
from .._network.evaluate import Evaluator
from .._network.feedback import loop_response
from .._network.halfplane import DelayLoop
from .._network.limit import finite_response
from .._numerics.arrays import ROUNDING_RTOL, Complexes, Floats, Ints
from .._numerics.boundary import BOUNDARY_RTOL
from .._numerics.grids import boundary_points, distinct, subdivided
from .._numerics.search import peak_gain, refine_peaks
from ..models.loop import Loop
from .stability import closed_network

SEARCHED_TURNS = 2000  # of the dead time, past which only the envelope of the gain is looked at
LEAST_GAIN = 1e-5  # crossings of a continuous loop below this gain are not sought
ASYMPTOTE_FACTOR = 1e6  # on the last frequency of a continuous loop's grid, to pass every corner
REAL_RTOL = 1e-4  # where the imaginary part changes sign but is larger than this, it has jumped
TOGETHER_RTOL = 1e-8  # above the error in phase at a crossing, even after all the turns searched
INFINITE_T = 1e6  # a T this large is at a pole on the boundary, within the accuracy of a crossing
GAIN_RANGE = 1e-8, 1e12  # a critical gain outside it is the rounding of zero or of infinity

Curves = Callable[["Responses"], Floats]  # real functions of frequency, (points, curves)


class Responses:
    """The closed loop's transfer matrices at some frequencies, each ``(points, rows, columns)``.

    `input_T` is the complementary sensitivity at the plant's input, ``C S G``.
    """

    def __init__(self, blocks: Complexes, noutputs: int) -> None:
        self.T = blocks[:, :noutputs, :noutputs]
        self.GS = blocks[:, :noutputs, noutputs:]
        self.CS = blocks[:, noutputs:, :noutputs]
        self.input_T = -blocks[:, noutputs:, noutputs:]

    @property
    def S(self) -> Complexes:
        return np.eye(self.T.shape[1]) - self.T


class ClosedLoopResponse:
    """The closed loop along the frequency axis; `omega` is in radians per unit of time.

    The closed-loop responses have no singularity but the closed-loop poles, so a grid that
    resolves the characteristic function resolves them all.
    """

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        ports = ["setpoint", "plant_input"], ["plant_output", "applied"]
        self._evaluator = Evaluator(loop_response(loop.plant, loop.controller, *ports))

    def at(self, omega: Floats) -> Responses:
        blocks = self._evaluator.response(boundary_points(omega, self.loop.dt))
        return Responses(blocks, self.loop.plant.noutputs)

    @cached_property
    def steady(self) -> Responses:
        """The responses at frequency zero."""
        blocks = finite_response(self._evaluator, boundary_points([0.0], self.loop.dt))
        return Responses(blocks.real + 0j, self.loop.plant.noutputs)

    @cached_property
    def omega(self) -> Floats:
        """Positive frequencies that resolve the loop wherever its gain could limit a margin."""
        if self.loop.dt:
            grid = resolving_angles(self._evaluator.net, self._evaluator) / self.loop.dt
        else:
            grid = self._continuous_grid()
        return subdivided(distinct(grid, 100 * ROUNDING_RTOL), 2)

    @cached_property
    def values(self) -> Responses:
        """The responses at `omega`."""
        return self.at(self.omega)

    @cached_property
    def final(self) -> Responses:
        """The responses at the Nyquist frequency, or where only a direct path is left."""
        return self.at(
            np.array([np.pi / self.loop.dt if self.loop.dt else ASYMPTOTE_FACTOR * self.omega[-1]])
        )

    def _continuous_grid(self) -> Floats:
        closed = closed_network(self.loop)
        if not closed.is_proper:
            raise ValueError("The loop's gain grows without bound, so it is unstable. Add a lag.")
        loop = DelayLoop(closed)
        lowest, height = loop.coarse_grid[[0, -1]]
        omega = np.union1d(loop.coarse_grid, np.geomspace(lowest, height, 2000))
        if loop.total_delay:
            turn = 2 * np.pi / loop.total_delay
            height = min(self._last_crossing(omega, loop.delay.min()), SEARCHED_TURNS * turn)
            # A resonance beyond that height gets a few turns of the delay to itself.
            poles = loop.open_modes
            resonances = poles.imag[poles.imag > np.maximum(height, np.abs(poles.real))]
            around = resonances[:, None] + turn * np.linspace(-2, 2, 401)
            omega = np.append(omega[omega <= height], around)
        traced = loop.trace(BOUNDARY_RTOL * lowest, height, ROUNDING_RTOL * height)
        return np.append(traced.grid[1:], omega)

    def _last_crossing(self, omega: Floats, shortest_delay: float) -> float:
        """A frequency beyond which no crossing of the negative axis can limit a margin.

        Every loop has crossed that axis within two turns of the shortest delay. Later crossings
        matter only where the gain comes back to its level there.
        """
        T = self.at(omega).input_T
        gain = np.abs(np.hstack([eigenvalues(T), np.diagonal(T, axis1=1, axis2=2)])).max(axis=1)
        crossed = 4 * np.pi / shortest_delay
        level = np.clip(gain[omega <= crossed][-40:].min(initial=1.0), LEAST_GAIN, 0.2)
        last = np.flatnonzero(~(gain < level)).max(initial=0)
        return max(omega[min(last + 1, len(omega) - 1)], crossed)

    def peak(self, gain: Callable[[Responses], Floats]) -> tuple[float, float]:
        """The frequency and the height of the largest value of a function of the responses."""
        return peak_gain(lambda omega: gain(self.at(omega)), self.omega, gain(self.values))

    def crossings(self, curves: Curves) -> list[Floats]:
        """For each curve, the frequencies at which it changes sign."""

        def value(omega: Floats, curve: Ints) -> Floats:
            values = curves(self.at(omega.ravel()))
            picked = values[range(omega.size), np.broadcast_to(curve, omega.shape).ravel()]
            return picked.reshape(omega.shape)

        omega = self.omega
        values = curves(self.values)
        # A dip may cross zero twice between two points of the grid, so its tip is added.
        before, middle, after = values[:-2], values[1:-1], values[2:]
        is_dip = (np.abs(middle) < np.abs(before)) & (np.abs(middle) <= np.abs(after))
        is_dip &= (before * middle > 0) & (after * middle > 0)
        at, curve = np.nonzero(is_dip & (3 * np.abs(middle) < np.abs(before + after)))
        if len(at):
            sign = np.sign(middle[at, curve, None])
            bracket = omega[at], omega[at + 2]
            tips, _ = refine_peaks(lambda w: -sign * value(w, curve[:, None]), *bracket, rounds=5)
            omega, order = np.unique(np.append(omega, tips), return_index=True)
            values = np.vstack([values, curves(self.at(tips))])[order]

        at, curve = np.nonzero(values[:-1] * values[1:] < 0)
        roots = omega[at]
        if len(at):
            tolerances = {"xrtol": ROUNDING_RTOL}
            found = find_root(value, (roots, omega[at + 1]), args=(curve,), tolerances=tolerances)
            roots = np.where(found.success, found.x, np.mean(found.bracket, axis=0))
        return [roots[curve == k] for k in range(values.shape[1])]

    def real_crossings(self, loci: Callable[[Responses], Complexes]) -> list[tuple[Floats, Floats]]:
        """Where each locus of T is real: the frequencies, and the gains that put a pole there.

        A gain k in a loop moves a closed-loop pole to where ``1 + (k - 1) T = 0``.
        """
        # T is real at both ends of the axis, unless a continuous delay keeps turning it.
        last = np.pi / self.loop.dt if self.loop.dt else np.inf
        final = np.where(self.loop.has_continuous_delay, np.nan, loci(self.final)[0])
        found = []
        for k, omega in enumerate(self.crossings(lambda at: loci(at).imag)):
            omega = omega[omega < last * (1 - BOUNDARY_RTOL)]
            T = np.r_[loci(self.steady)[0, k], loci(self.at(omega))[:, k], final[k]]
            with np.errstate(all="ignore"):
                gain = 1 - 1 / T.real
            # Beside a pole on the axis T changes sign through infinity; the gain is then 1.
            is_real = (np.abs(T.imag) <= REAL_RTOL * np.abs(T)) | (np.abs(T) > INFINITE_T)
            keep = is_real & (gain > GAIN_RANGE[0]) & (gain < GAIN_RANGE[1])
            found.append((np.r_[0.0, omega, last][keep], gain[keep]))
        return found


def critical_gains(response: ClosedLoopResponse, top: float = np.inf) -> Floats:
    """The factors up to `top`, on all loops, that put a pole on the boundary or at infinity."""

    def loci(at: Responses) -> Complexes:
        values = eigenvalues(at.input_T)
        # Where all of T is this small, a crossing stands for a gain far above the top.
        values[np.abs(values).max(axis=1, initial=0.0) < 0.4 / (top + 1)] = 0.0
        # Sorted by their imaginary parts, those parts are continuous. Loci that cross the axis
        # together, as when all elements have the same dynamics, are told apart by their real parts.
        is_real = np.abs(values.imag) < TOGETHER_RTOL * np.abs(values)
        order = np.lexsort((values.real, np.where(is_real, 0.0, values.imag)))
        return np.take_along_axis(values, order, axis=1)

    gains = np.unique(np.concatenate([gain for _, gain in response.real_crossings(loci)]))
    return gains[gains <= top]


def eigenvalues(matrices: Complexes) -> Complexes:
    """The eigenvalues of each matrix, with a huge number standing in for a pole."""
    finite = np.nan_to_num(matrices, posinf=1e100, neginf=-1e100)
    return (finite[:, 0] if finite.shape[1] == 1 else np.linalg.eigvals(finite)).astype(complex)
