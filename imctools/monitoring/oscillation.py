"""Find an oscillation in the control error: a narrow peak of its spectrum, or cycles that repeat.

The peak finds a small oscillation under noise and drift. The cycles find one whose phase is often
upset, as a sticky valve's is by every change of set point.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import uniform_filter1d
from scipy.special import bdtrc, fdtrc

from .._numerics.arrays import EPS, Floats, Ints

LEAST_CYCLES = 4
HALF_WIDTH = 0.12  # of the band around a peak, as a share of its frequency
FLANKS = ((0.55, 0.8), (1.25, 1.7))  # the bands beside it, which a second harmonic does not reach
LEAST_PROMINENCE = 4.0  # a resonance this sharp has a damping ratio of about 0.2
LEAST_SHARE = 0.1  # of the error's variance
FALSE_ALARM = 3e-4  # of one test; a spectrum has some twenty independent bands
ALIKE_BY_CHANCE = 0.25  # the share of the half cycles of a well-damped loop that are like the last
SAME_PERIOD = 1.15  # periods within this factor are one oscillation's


class Oscillation(NamedTuple):
    """The period in samples, the amplitude of a sine of its power, and its share of the power."""

    period: float
    amplitude: float
    share: float


def same_period(one: float, other: float, tolerances: int = 1) -> bool:
    return max(one, other) <= SAME_PERIOD**tolerances * min(one, other)


def find_oscillation(error: Floats, setpoint: Floats, stride: int) -> Oscillation | None:
    """The strongest oscillation, if there is one. Means of `stride` samples must still show it."""
    steps = np.flatnonzero(np.diff(setpoint)) + 1
    if not 0 < len(steps) < len(setpoint) / 20:
        return _strongest(error, stride)
    sizes = setpoint[steps] - setpoint[steps - 1]
    # The responses to set-point steps can hide an oscillation, or be one, or only look like one.
    if found := _strongest(_without_responses(error, steps, sizes), stride):
        return found
    found = _strongest(error, stride)
    return None if found is None or _steps_share_period(steps, sizes, found.period) else found


def _without_responses(error: Floats, steps: Ints, sizes: Floats) -> Floats:
    """The error less the mean response to a step, which lasts until the next step at most."""
    ends = np.append(steps[1:], len(error))
    if len(steps) < LEAST_CYCLES:  # the mean of so few would take away much else
        ends = np.minimum(ends, steps + len(error) // 10)
    rows = np.concatenate([np.arange(*pair) for pair in zip(steps, ends, strict=True)])
    age = rows - np.repeat(steps, ends - steps)
    size = np.repeat(sizes, ends - steps)
    weight = np.bincount(age, size**2)
    response = np.bincount(age, size * error[rows]) / weight
    response[weight < min(0.5 * weight[0], 4 * np.mean(sizes**2))] = 0
    rest = error.copy()
    rest[rows] -= size * response[age]
    return rest if rest.std() > 1e-3 * error.std() else np.zeros(len(error))


def _steps_share_period(steps: Ints, sizes: Floats, period: float) -> bool:
    """True if the set point's own steps repeat with this period, or with a multiple of it."""
    if len(steps) < LEAST_CYCLES:
        return False
    omega = 2 * np.pi / period + np.linspace(-1, 1, 9) * np.pi / 2 / np.ptp(steps)
    coherent = np.abs(np.exp(1j * np.outer(omega, steps)) @ sizes).max()
    return bool(coherent > 0.8 * np.abs(sizes).sum())


def _strongest(error: Floats, stride: int) -> Oscillation | None:
    signal = error - np.median(error)
    # Clipping keeps a few upsets from outweighing what goes on all the time.
    bound = 1.5 * np.quantile(np.abs(signal), 0.75)
    if bound <= 1e-4 * np.abs(signal).max():
        return None
    signal = np.clip(signal, -bound, bound)
    signal -= signal.mean()
    return _spectral_peak(signal) or _repeating_cycles(signal, stride)


def _spectral_peak(signal: Floats) -> Oscillation | None:
    """The band that stands highest above both of its flanks, if an F test rules out chance."""
    size = next_fast_len(4 * len(signal), real=True)
    taper = np.minimum(np.linspace(0, 10, len(signal)), 1)
    power = np.abs(rfft(signal * taper * taper[::-1], size)) ** 2
    power /= power.sum()
    total = np.append(0, np.cumsum(power))
    resolution = size / len(signal)  # bins to one independent estimate
    centers = np.geomspace(LEAST_CYCLES * resolution, size / 2.6, 200)
    half = np.maximum(HALF_WIDTH * centers, 0.8 * resolution)

    def density(*edges: Floats) -> Floats:
        low, high = (np.minimum(edge.round().astype(int), len(power)) for edge in edges)
        return (total[high] - total[low]) / (high - low) + EPS

    peak = density(centers - half, centers + half + 1)
    below, above = (density(low * centers, high * centers) for low, high in FLANKS)
    flanks = np.sqrt(below * above)
    share = (peak - flanks) * 2 * half
    chance = fdtrc(4 * half / resolution, 1.2 * centers / resolution, peak / flanks)
    is_peak = (peak > LEAST_PROMINENCE * flanks) & (peak > 2 * np.maximum(below, above))
    is_peak &= (chance < FALSE_ALARM) & (share > LEAST_SHARE / 5)
    k = int(np.argmax(np.where(is_peak, share, 0)))
    if not is_peak[k] or share[k] < LEAST_SHARE:
        return None

    def middle(band: int) -> float:
        bins = np.arange(*np.round(centers[band] + 1.5 * half[band] * np.array([-1, 1])), dtype=int)
        return float(np.average(bins, weights=power[bins] ** 2))

    # Feedback weakens the slowest part of a wave, so the highest peak may be a harmonic.
    frequency = middle(k)
    for multiple in (3, 2):
        band = int(np.argmin(np.abs(centers - frequency / multiple)))
        if is_peak[band] and abs(multiple * middle(band) / frequency - 1) < 0.03:
            frequency /= multiple
            break
    amplitude = np.sqrt(2 * share[k] * signal.var())
    return Oscillation(size / frequency, float(amplitude), min(float(share[k]), 1.0))


def _repeating_cycles(signal: Floats, stride: int) -> Oscillation | None:
    """Cycles of which most have the length and the area of the last, by a binomial test."""
    smooth = uniform_filter1d(signal, stride)
    clear = np.flatnonzero(np.abs(smooth) > np.median(np.abs(smooth)) / 2)
    crossings = clear[1:][np.diff(np.sign(smooth[clear])) != 0]
    if len(crossings) < 2 * LEAST_CYCLES:
        return None
    lengths = np.diff(crossings)
    areas = np.add.reduceat(np.abs(smooth), crossings)[:-1]
    is_alike = np.abs(np.log(lengths[2:] / lengths[:-2])) < -np.log(0.7)
    is_alike &= np.abs(np.log(areas[2:] / areas[:-2])) < np.log(2)
    chance = bdtrc(is_alike.sum() - 1, len(is_alike), ALIKE_BY_CHANCE)
    if is_alike.mean() < 0.5 or chance > 3 * FALSE_ALARM:
        return None
    period = np.median((lengths[2:] + lengths[1:-1])[is_alike])
    if period < 6 * stride:  # so few lengths are possible that noise repeats them
        return None
    share = smooth.var() / signal.var() * is_alike.mean()
    return Oscillation(float(period), float(np.sqrt(2 * smooth.var())), float(share))
