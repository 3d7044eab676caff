"""The frequencies of a plot: a range that holds every crossover and peak, and points within it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._network import wiring
from .._network.retime import pull_output_delays
from .._numerics import checks
from .._numerics.arrays import TINY, Complexes, Floats
from .._numerics.grids import distinct, frequency_grid, subdivided
from .._numerics.norms import two_norms
from .._numerics.search import peak_gain
from ..errors import warn
from ..models.convert import SAME_DT_RTOL, network_of
from ..models.delay_system import DelaySystem
from . import frequencies
from .frequencies import (
    NetworkResponse,
    checked_limits,
    evenly_spaced,
    refined,
    singular_frequencies,
)

SHOWN_TURNS = 2  # of a dead time; after more, the phase axis shows nothing but the dead time
SHOWN_RIPPLES = 20  # of a delay inside the system
SEARCHED_RIPPLES = 500  # for a peak or a crossover; a plot of more is a solid band
OFF_AXIS = 1e-8  # poles and zeros on the axis are passed on the right, as if lightly damped
VISIBLE_RATIO = 1.01  # the least ratio of two gains that a plot tells apart


class SplitElement(NamedTuple):
    """An element of a transfer matrix, split into its dead time and the rest."""

    position: tuple[int, int]
    rest: NetworkResponse
    delay: float


def split_elements(system: DelaySystem) -> list[SplitElement]:
    """The elements that are not zero."""
    dt = float(system.dt or 0)
    found = []
    for i, j in np.ndindex(system.noutputs, system.ninputs):
        net, (delay,) = pull_output_delays(wiring.select(network_of(system), [i], [j]))
        rest = NetworkResponse(net, dt)
        if rest.is_accurate(rest.coarse_grid).any():  # paths that cancel leave only rounding
            found.append(SplitElement((i, j), rest, float(delay) * (dt or 1.0)))
    return found


def _checked(omega: ArrayLike, system: DelaySystem) -> Floats:
    grid = checks.nonnegative_array("omega", checks.flat_list("omega", omega))
    if system.dt and grid.max() * system.dt > np.pi * (1 + SAME_DT_RTOL):
        warn(
            f"omega reaches {grid.max():g}, above the Nyquist frequency {np.pi / system.dt:g}, "
            "where a discrete response only repeats itself. End omega at pi / dt.",
            UserWarning,
        )
    return grid


def plot_grids(
    systems: Sequence[DelaySystem],
    omega: ArrayLike | None = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    *,
    landmarks: ArrayLike = (),
) -> list[Floats]:
    """The frequencies for each system of one plot, from a user's three ways to choose them.

    By default all share a range that holds the `landmarks` and what each system has to show.
    A discrete system's ends at its Nyquist frequency.
    """
    if omega is not None:
        if omega_limits is not None or omega_num is not None:
            raise ValueError(
                f"omega={checks.show(omega)} fixes the frequencies, so omega_limits and omega_num "
                "have nothing to choose. Give either omega or those."
            )
        return [_checked(omega, system) for system in systems]
    features = [_Features(system) for system in systems]
    marked = np.asarray(landmarks, float)
    marked = marked[(marked > 0) & (marked < np.inf)]
    if omega_limits is None:
        low = min([*(one.low for one in features), *(marked / 3)])
        high = max([*(one.high for one in features), *(marked * 2)])
    else:
        low, high = checked_limits(omega_limits)
    grids = []
    for one in features:
        end = min(high, one.nyquist_frequency)
        if omega_limits is None:  # another system's range may be too many ripples for this one
            end = min(end, max([one.high, one.last_searched, *marked]))
        if end <= low:
            raise ValueError(
                f"omega_limits={checks.show(omega_limits)} starts above the Nyquist frequency "
                f"{end:g}, where a discrete response only repeats itself. Start it lower."
            )
        if omega_num is None:
            grids.append(one.grid(low, end, marked))
        else:
            grids.append(evenly_spaced(low, end, omega_num))
    return grids


class _Features:
    """What a system has to show, from `low` to `high`.

    That is from below its first corner to above its last, unless the dead time takes over before.
    """

    def __init__(self, system: DelaySystem) -> None:
        whole = NetworkResponse(network_of(system), float(system.dt or 0))
        elements = split_elements(system)
        self._parts = parts = [element.rest for element in elements]
        self._delay = delay = max((abs(element.delay) for element in elements), default=0.0)
        inner_delay = max((part.total_delay for part in parts), default=0.0)
        corners = [w for part in parts for w in part.corners]
        corners += [1 / time for time in (delay, inner_delay) if time]
        corners = corners or [1 / (whole.dt or 1.0)]
        self._landmarks = _crossovers_and_peaks(whole, elements, inner_delay)
        self.nyquist_frequency = whole.nyquist_frequency
        self.last_searched = 2 * np.pi * SEARCHED_RIPPLES / (inner_delay + TINY)

        readable = 2 * np.pi / max(delay / SHOWN_TURNS, inner_delay / SHOWN_RIPPLES, TINY)
        needed = [3 * w for part in parts for w in part.corners[:1]]
        needed += [2 * w for part in parts for w in part.resonances]
        end = min(max([readable, *needed]), frequencies.MAX_TURNS / (inner_delay + TINY))
        self.high = max([end if whole.dt else min(end, 20 * max(corners)), *(2 * self._landmarks)])
        if 5 * self.high >= whole.nyquist_frequency:  # that is worth a few more turns
            self.high = whole.nyquist_frequency
        self.low = min(min(corners) / 30, self.high / 100, *(self._landmarks / 3))

    def grid(self, low: float, high: float, landmarks: Floats) -> Floats:
        """Points that resolve the system from `low` to `high`, with the `landmarks` among them."""
        landmarks = np.append(self._landmarks, landmarks)
        landmarks = landmarks[(landmarks >= low) & (landmarks <= high)]
        # The dead time gets 25 points a turn, and so that the plot stays light, at most 20,000.
        delay = min(self._delay, 5000 / high)
        grid = frequency_grid(low, high, delay=delay, per_decade=100, per_turn=25)
        grids = [grid, landmarks]
        singular = []
        for part in self._parts:
            fine = refined(partial(log_response, part), part.resolving_grid(low, high))
            grids.append(subdivided(fine, 3))
            singular += singular_frequencies(fine, OFF_AXIS)
        grid = distinct(np.concatenate(grids))
        for omega in singular:  # a pole or zero on the boundary would stretch the gain axis
            grid = grid[np.abs(grid / omega - 1) > frequencies.ACCURATE_RTOL]
        return np.clip(grid, low, high)


def _crossovers_and_peaks(
    whole: NetworkResponse, elements: list[SplitElement], delay: float
) -> Floats:
    """The peak and the first and last gain crossover of each element, and of the 2-norm.

    `delay` is the longest inside an element. Its ripple counts as crossing over only where it
    passes 3 dB on both sides, and not at all if it goes on for ever.
    """

    def gains(omega: Floats) -> Floats:
        values = np.nan_to_num(whole.at(1j * omega), posinf=0, neginf=0)
        return np.array([two_norms(values), *(abs(values[:, *e.position]) for e in elements)])

    low, high = whole.coarse_grid[[0, -1]]
    end = min(high, 2 * np.pi * SEARCHED_RIPPLES / (delay + TINY))
    omega = whole.resolving_grid(low, end, delay)
    curves = gains(omega)
    band = np.sqrt(2) if delay else VISIBLE_RATIO
    found = []
    for gain in curves:
        clear = (gain > band) | (gain < 1 / band)
        crossovers = omega[clear][1:][np.diff(gain[clear] > 1)]
        found += [*crossovers[:1], *crossovers[-1:]]
        if gain.max() > VISIBLE_RATIO * max(gain[0], gain[-1]):
            found.append(omega[np.argmax(VISIBLE_RATIO * gain > gain.max())])
    found = [w for w in found if end == high or 2 * w < end]
    peak = peak_gain(lambda omega: gains(omega)[0], omega, curves[0])[0]
    return np.array([*found, peak] if found and min(found) / 2 < peak < 2 * max(found) else found)


@np.errstate(all="ignore")
def log_response(element: NetworkResponse, s: Complexes) -> Complexes:
    """The logarithm of an element, just right of the axis."""
    return np.log(element.at(s + OFF_AXIS * s.imag)[:, 0, 0] + TINY)
