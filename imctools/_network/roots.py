"""The least stable modes of a network whose loops hold delays.

Seeds are refined together by Aberth's iteration on the characteristic function. The result is
accepted only when the argument principle counts exactly that many modes right of a line.
A discrete network is treated in the variable s = log z.
"""

from contextlib import suppress

import numpy as np

from .._numerics.arrays import ROUNDING_RTOL, Complexes, Floats
from .._numerics.search import local_maxima
from .._numerics.winding import follow, wrapped
from .cancel import CANCEL_RTOL
from .circle import ContourCount, count_outside
from .evaluate import Evaluator
from .halfplane import DelayLoop
from .network import Network
from .pade import MAX_ORDER, approximate_modes
from .realize import SCATTER_RTOL, dense_order, modes, without_delays

DENSE_ORDER = 300  # up to here eigenvalues are affordable where the search fails
QUICK_ORDER = 100  # above this, refining good guesses is cheaper than eigenvalues
MAX_DECAY = 7  # of a mode over the dead time, in time constants; further left, a count is lost
ROUNDING_DECAY = 25  # likewise; beyond it, the rounding of delays that cancel has roots
LAST_STEP_RTOL = 5e-8  # a simple root is right to about the square of its last step
CONVERGED_RTOL = 1e-7  # the steps to a double root stall at the square root of the rounding
SAME_ROOT_RTOL = 1e-5  # and a triple root is scattered by its cube root
DIFFERENCE_STEP = 1e-6  # near the cube root of the rounding, as a central difference needs
NO_ROOTS = np.zeros(0, complex)


class _Continuous:
    """The characteristic function of a continuous loop. `rate` is the scale of its roots."""

    is_periodic = False

    def __init__(self, net: Network) -> None:
        self._loop = DelayLoop(net)
        self.rate = 1 / self._loop.total_delay
        self.is_neutral = self._loop.direct_gain(0.0) > 0
        self.logarithm = self._loop.evaluator.log_characteristic

    def seeds(self, count: int) -> Complexes:
        """The modes with Pade approximants, which have at most some 400 states together."""
        affordable = max(400 // len(self._loop.delay), 4)
        seeds = approximate_modes(self._loop.net, min(max(count + 4, 8), affordable, MAX_ORDER))
        return seeds if len(seeds) else self._loop.open_modes

    def right_of(self, real: float, roots: Complexes) -> ContourCount:
        """The number of roots right of a line. For a neutral loop, only up to the known `roots`."""
        loop = self._loop
        resolution = 100 * ROUNDING_RTOL * self.rate
        height = loop.height(real)
        if height < 1e4 * self.rate or not loop.direct_gain(real):
            return loop.count(real, height, resolution)
        # A neutral chain never leaves the strip, so the count is of a box around the roots.
        top = np.abs(roots.imag).max(initial=0.0) + 0.37 * self.rate
        right = roots.real.max(initial=0.0) + 20 * self.rate
        grid, turn = loop.trace(real, top, resolution)
        across = self._turn_along(real + 1j * top, right + 1j * top)
        down = self._turn_along(right + 1j * top, right)
        if turn is None or across is None or down is None:
            return ContourCount(None, grid)
        return ContourCount(round(-(turn + across + down) / np.pi), grid)

    def _turn_along(self, start: complex, end: complex) -> float | None:
        shares = np.linspace(0, 1, int(2 * abs(end - start) / self.rate) + 32)
        resolution = 10 * ROUNDING_RTOL
        return follow(lambda t: self.logarithm(start + t * (end - start)), shares, resolution).turn


class _Discrete:
    """The same for a discrete loop, whose function repeats with period 2 pi j in s."""

    is_periodic = True
    is_neutral = False

    def __init__(self, net: Network) -> None:
        self._evaluator = Evaluator(net.loops)
        self._order = dense_order(net.loops)
        self.rate = 1 / self._order

    def logarithm(self, s: Complexes) -> Complexes:
        return self._evaluator.log_characteristic(np.exp(s))

    def seeds(self, count: int) -> Complexes:
        """The slow modes without the dead times, and a ring such as a dead time gives."""
        net = self._evaluator.net
        lags = modes(net.keep_edges(net.delay < 3))
        ring = self.rate * (-1 + 2j * np.pi * (np.arange(-count, count) + 0.3))
        return np.concatenate([np.log(lags[np.abs(lags) > 0.5]), ring])

    def right_of(self, real: float, roots: Complexes) -> ContourCount:
        return count_outside(self._evaluator, self._order, np.exp(real), ROUNDING_RTOL)


Characteristic = _Continuous | _Discrete


def leading_modes(net: Network, count: int) -> Complexes:
    """At least the `count` rightmost modes of a continuous network, if it has so many.

    There are fewer if the rest lie so far left that rounding hides them.
    """
    if has_finitely_many_modes(net):
        return by_stability(modes(without_delays(net)), discrete=False)
    function = _Continuous(net)
    for max_decay in (np.inf, MAX_DECAY):
        with suppress(ValueError):  # the line may be too long to follow
            leading = _search(function, count, NO_ROOTS, rounds=8, max_decay=max_decay)[1]
            if leading is not None and len(leading):
                return leading
    raise ValueError(
        "The poles could not be confirmed by the argument principle: rounding blurs the "
        "characteristic function. Ask for fewer, or use stability() for the verdict."
    )


def has_finitely_many_modes(net: Network) -> bool:
    """True unless the characteristic function of a continuous network depends on its delays.

    It does not if they lie in no loop, or cancel there, as a plant's and its perfect model's do.
    """
    if not net.has_delay_loop:
        return True
    loop = DelayLoop(net)
    # Left of the axis the delays amplify what is left of their terms, and so show a mismatch.
    s = 1j * loop.coarse_grid[loop.coarse_grid * loop.total_delay < 1e3] - 1.37 / loop.total_delay
    with np.errstate(all="ignore"):
        delay_free = Evaluator(without_delays(loop.net)).log_characteristic(s)
        change = np.expm1(loop.evaluator.log_characteristic(s) - delay_free)
    return bool((np.abs(change) < CANCEL_RTOL).all())


def discrete_modes(net: Network) -> Complexes:
    """All the modes of a discrete network, the least stable first.

    Delay lines that cancel in a loop, as a plant's and its model's do, leave many modes at z = 0.
    As eigenvalues these scatter into a ring, which swallows the true modes inside it. Those are
    taken instead from the characteristic polynomial, whose last coefficients then plainly vanish.
    """
    has_delay = np.isin(net.loop_label, net.loop_label[net.loops.dst[net.loops.delay != 0]])
    delayed = net.loops.keep_nodes(has_delay)
    poles = by_stability(modes(delayed), discrete=True)
    # The polynomial in 1/z, from its values round the unit circle.
    s = 2j * np.pi * (np.arange(len(poles) + 1) + 0.25) / (len(poles) + 1)
    logarithm = Evaluator(delayed).log_characteristic(np.exp(s)) - delayed.nstates * s
    polynomial = np.fft.ifft(np.exp(logarithm - logarithm.real.max()))
    polynomial = (polynomial * np.exp(s[0] * np.arange(len(s)))).real
    degree = np.flatnonzero(np.abs(polynomial) > SCATTER_RTOL).max(initial=0)
    at_origin = len(poles) - degree
    if at_origin > 1 and abs(polynomial[degree]) > 1000 * SCATTER_RTOL:
        outside = np.count_nonzero(np.abs(poles[:degree]) > SCATTER_RTOL ** (1 / at_origin))
        roots = by_stability(np.roots(polynomial[: degree + 1]) + 0j, discrete=True)
        poles[outside:] = np.append(roots[outside:], np.zeros(at_origin))
    others = modes(net.loops.keep_nodes(~has_delay))
    return by_stability(np.append(poles, others), discrete=True)


def first_poles(poles: Complexes, count: int) -> Complexes:
    """The first of the poles that `by_stability` has sorted, with one more to complete a pair."""
    splits_pair = len(poles) > count and poles[count].imag < 0
    return poles[: count + 1 if splits_pair else count]


def has_few_modes(net: Network) -> bool:
    """True if all the modes can be listed for less than it costs to search for the leading ones."""
    return not net.has_delay_loop or (net.discrete and dense_order(net.loops) <= QUICK_ORDER)


def modes_near(net: Network, count: int, guesses: Complexes) -> tuple[Complexes, bool]:
    """The modes that `guesses` lead to and the `count` least stable, the least stable first.

    The flag is false if the argument principle could not confirm that none is missing ahead
    of the first `count`, or of a line `MAX_DECAY` time constants per dead time into the stable
    side if that comes first. What is returned are modes all the same.
    """
    if has_few_modes(net):
        return by_stability(modes(net), discrete=net.discrete), True
    function = _Discrete(net) if net.discrete else _Continuous(net)
    seeds = np.log(guesses[guesses != 0]) if net.discrete else guesses
    roots = _aberth(function, NO_ROOTS, seeds, LAST_STEP_RTOL)
    confirmed = False
    with suppress(ValueError):  # the line may be too long to follow
        if len(roots) >= count:
            leading, real = _cut(roots, count, function.rate, 0, MAX_DECAY)
            confirmed = function.right_of(real, leading).modes == len(leading)
        if not confirmed:
            # More rounds would follow a neutral chain for ever, away from its slowest modes.
            roots, found = _search(
                function, count, roots, 1 if function.is_neutral else 3, MAX_DECAY
            )
            confirmed = found is not None
    if net.discrete and not confirmed and dense_order(net.loops) <= DENSE_ORDER:
        return by_stability(modes(net), discrete=True), True
    poles = np.exp(roots[roots.real > -ROUNDING_DECAY * function.rate]) if net.discrete else roots
    return by_stability(poles, discrete=net.discrete), confirmed


def by_stability(poles: Complexes, *, discrete: bool) -> Complexes:
    """Sorted with the least stable first, then the slowest, then the upper of a pair.

    The keys are rounded, so that the last bits of a pair do not decide its order.
    """
    growth = np.abs(poles) if discrete else poles.real / (np.abs(poles).max(initial=0.0) or 1.0)
    frequency = np.abs(np.angle(poles) if discrete else poles.imag).astype(np.float32)
    return poles[np.lexsort((-poles.imag, frequency, -growth.round(11)))]


def _search(
    function: Characteristic, count: int, roots: Complexes, rounds: int, max_decay: float = np.inf
) -> tuple[Complexes, Complexes | None]:
    """All the roots found from the known ones on, and the leading ones if they are confirmed.

    A round that fails seeds the next where the line passed roots that are not known yet.
    """
    seeds = function.seeds(count)
    for attempt in range(rounds):
        roots = _aberth(function, roots, seeds)
        leading, real = _cut(roots, count, function.rate, attempt, max_decay)
        if function.is_neutral and len(leading) > count:  # a chain may have no end of equal decay
            leading = leading[np.abs(leading.imag) <= np.abs(leading[:count].imag).max()]
        line = function.right_of(real, leading)
        if line.modes == len(leading):
            return roots, leading
        seeds = real + 1j * _unexplained_frequencies(function, real, line.grid, roots)
        seeds = np.concatenate([seeds, seeds[:8] + function.rate * 2**attempt, [real + 0j]])
        if attempt >= 2:  # settle for fewer
            count = max(count // 2, 1)
    return roots, None


def _cut(
    roots: Complexes, count: int, rate: float, attempt: int, max_decay: float
) -> tuple[Complexes, float]:
    """The first `count` roots or a few more, and a line that passes clear to the left of them."""
    if not len(roots):
        return roots, -rate
    roots = by_stability(roots, discrete=False)
    gaps = np.append(-np.diff(roots.real), np.inf)
    uncertainty = 10 * SAME_ROOT_RTOL * np.minimum(rate, np.abs(roots)) + CONVERGED_RTOL * rate
    before_gap = np.flatnonzero(gaps > uncertainty)
    last = before_gap[min(int(np.searchsorted(before_gap, count - 1)), len(before_gap) - 1)]
    if roots[last].real >= -max_decay * rate:
        clearance = min(gaps[last] / 2, 0.3 * rate) / (1 + attempt)
        return roots[: last + 1], float(roots[last].real - clearance)
    lines = -max_decay * rate * np.linspace(0.9, 1, 11)
    real = lines[np.argmax(np.abs(roots.real[:, None] - lines).min(axis=0))]
    return roots[roots.real > real], float(real)


def _unexplained_frequencies(
    function: Characteristic, real: float, grid: Floats, roots: Complexes
) -> Floats:
    """Where on a line the function dips or bends most, once its known roots are divided out."""
    s = real + 1j * grid
    size = function.logarithm(s).real - sum(np.log(np.abs(s - root)) for root in roots)
    bend = np.abs(np.gradient(np.gradient(size, grid), grid))
    found = 1 + np.flatnonzero((local_maxima(-size) | local_maxima(bend))[1:-1])
    return np.append(grid[found[np.argsort(-bend[found])[:150]]], grid[-1])


def _scale(s: Complexes, rate: float) -> Floats:
    """The size against which a root's error is judged, which stays positive at the origin."""
    return np.abs(s) + rate / 1000


@np.errstate(all="ignore")
def _aberth(
    function: Characteristic, known: Complexes, seeds: Complexes, rtol: float = ROUNDING_RTOL
) -> Complexes:
    """The known roots, and the new ones that the seeds converge to while all repel each other."""
    nudge = np.exp(2j * np.arange(len(seeds)))  # lets real seeds leave the axis and twins part
    s = np.append(seeds + DIFFERENCE_STEP * nudge * _scale(seeds, function.rate), known)
    error = np.where(np.arange(len(s)) < len(seeds), np.inf, 0.0)
    for _ in range(60):
        scale = _scale(s, function.rate)
        moving = np.flatnonzero(error > rtol * scale)
        if not len(moving):
            break
        # The step is short beside a turn of the delay, but not lost in the rounding of s.
        h = DIFFERENCE_STEP * (np.minimum(scale, function.rate) + scale / 1e4)[moving]
        points = s[moving] + np.outer([0, 1, -1], h)
        here, after, before = function.logarithm(points.ravel()).reshape(3, -1)
        log_slope = (np.exp(after - here) - np.exp(before - here)) / (2 * h)
        apart = s[moving, None] - s
        if function.is_periodic:
            apart.imag = wrapped(apart.imag)
        step = 1 / (log_slope - np.nansum(np.where(apart == 0, 0, 1 / apart), axis=1))
        step[here.real == -np.inf] = 0.0  # exactly on a root
        s[moving] -= step
        error[moving] = np.abs(step)
    return _with_conjugates(function, s[error <= CONVERGED_RTOL * (np.abs(s) + function.rate)])


def _with_conjugates(function: Characteristic, roots: Complexes) -> Complexes:
    """A set that is symmetric about the real axis, with each root as often as in either half."""
    if function.is_periodic:
        roots = roots.real + 1j * wrapped(roots.imag)
    scale = _scale(roots, function.rate)
    tolerance = SAME_ROOT_RTOL * (np.minimum(scale, function.rate) + np.abs(roots) / 1e4)
    is_real = np.abs(roots.imag) <= tolerance
    is_negative_z = function.is_periodic & (np.pi - np.abs(roots.imag) <= tolerance)
    is_complex = ~is_real & ~is_negative_z
    upper = list(roots[is_complex & (roots.imag > 0)])
    unmatched = list(upper)
    for k in np.flatnonzero(is_complex & (roots.imag < 0)):
        distances = np.abs(np.array(unmatched) - roots[k].conj())
        if distances.min(initial=np.inf) <= tolerance[k]:
            del unmatched[int(np.argmin(distances))]
        else:
            upper.append(roots[k].conj())
    negative = roots[is_negative_z].real + 1j * np.pi
    return np.concatenate([roots[is_real].real, negative, upper, np.conj(upper)])
