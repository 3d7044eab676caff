"""A proof that a sampled loop is stable for every plant in a box of parameters.

The closed-loop poles move continuously with the plant. So if the model's loop is stable, and no
plant puts a pole on the boundary, all are stable. With the model's S and M = C S, a plant G has
a pole where ``det(S + G M)`` is zero. The boundary and the box are cut into cells, S, M and G
are enclosed in discs over each cell, and a small-gain test shows that the cell has no zero.
The boundary passes just left of s = 0, to keep clear of integrators.
"""

from typing import NamedTuple

import numpy as np

from .._numerics import wiring
from .._numerics.arrays import Complexes, Floats
from ..models.loop import Loop
from .covers import Band, Covers
from .discs import Discs, Enclosure, series
from .family import Plants

INDENT = 1e-3  # the radius of the detour round s = 0, as a share of the loop's slowest rate
ROUNDING = 1e-6  # the test must pass by this much
MAX_ROUNDS = 60
MAX_ELEMENTS = 120_000  # covered in all cells together
MAX_WORK = 1e9  # cubes of the number of nodes, over all bands


class Attempt(NamedTuple):
    """The outcome, and the middles of the boxes that resisted most."""

    proved: bool
    suspects: Floats


def prove(plants: Plants, covers: Covers, loop: Loop) -> Attempt:
    """Try to prove it within a fixed amount of work. `loop` is the model's, and is stable."""
    box, (p, m), dt = plants.parameters, plants.shape, loop.dt
    closed, model = Enclosure(_error_and_move(loop), dt), Enclosure(loop.plant, dt)
    longest = (box.delay + box.width[2]).max() + dt
    depth = INDENT * min(closed.clearance(), 1 / longest)
    top = np.pi / dt
    # A band runs between two marks: frequencies, or below `depth`, places on the detour.
    marks = np.geomspace(depth, top, int(2 * np.log(top / depth)))
    marks = np.append(np.linspace(-depth, depth, 8, endpoint=False), marks)
    ends = np.stack([marks[:-1], marks[1:]], axis=1)
    low, high = np.full((2, len(ends), box.size), [[[-1.0]], [[1.0]]])
    known: dict[complex, tuple[Complexes, Floats]] = {}
    covered, excess = 0, np.zeros(len(ends))
    for _ in range(MAX_ROUNDS):
        keys = (ends[:, 0] + 1j * ends[:, 1]).tolist()
        fresh = np.array(sorted(set(keys) - set(known), key=lambda key: (key.real, key.imag)))
        covered += len(ends) * max(p * m, 4)
        if covered > MAX_ELEMENTS or (len(known) + len(fresh)) * closed.size**3 > MAX_WORK:
            break
        with np.errstate(all="ignore"):
            if len(fresh):
                band = _band(np.stack([fresh.real, fresh.imag], axis=1), depth)
                parts = [closed(*band)]
                if plants.scaled:
                    parts.append(Discs(*(part.swapaxes(1, 2) for part in model(*band))))
                stacked = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
                known.update(zip(fresh.tolist(), zip(*stacked, strict=True), strict=True))
            discs = Discs(*(np.array([known[key][k] for key in keys]) for k in (0, 1)))
            band = _band(ends, depth)
            excess = _test(covers, low, high, band, discs, p, m)[0]
            left = ~(excess < 1 - ROUNDING)
            if not left.any():
                return Attempt(True, low[:0])
            ends, low, high, excess = ends[left], low[left], high[left], excess[left]
            # What the test gives at the middle of the band tells which cut will help more.
            middle = Band(band.s[left], np.zeros(len(ends)), depth)
            discs = Discs(discs.centre[left], np.zeros_like(discs.radius[left]))
            floor, weights = _test(covers, low, high, middle, discs, p, m)
            shares = _shares(plants, weights, (high - low) / 2, middle.s.imag)
            by_band = np.where(
                np.isfinite(floor), ~(excess - floor < floor * shares.max(axis=1)), False
            )
        ends, low, high, parent = _cut(ends, low, high, by_band, shares.argmax(axis=1))
        excess = np.nan_to_num(floor)[parent]
    return Attempt(False, np.unique(((low + high) / 2)[np.argsort(-excess)[:200]], axis=0))


def _error_and_move(loop: Loop) -> wiring.Network:
    w = wiring.Wiring(discrete=True)
    error = w.signal(loop.plant.noutputs)
    u = w.through(loop.controller, error)
    w.link(error, w.through(loop.plant, u), -1.0)
    return w.finish(error, np.append(error, u))


def _band(ends: Floats, depth: float) -> Band:
    mark, reach = ends.mean(axis=1), np.diff(ends)[:, 0] / 2
    detour = depth * np.exp(1j * np.pi * (3 - np.minimum(mark / depth, 1)) / 4)
    return Band(np.where(mark < depth, detour, 1j * mark), reach, depth)


def _test(
    covers: Covers, low: Floats, high: Floats, band: Band, discs: Discs, p: int, m: int
) -> tuple[Floats, Floats]:
    """A figure for each cell that is below 1 if it has no zero, and each element's weight in it."""
    S, M = (Discs(*(part[:, rows] for part in discs)) for rows in (slice(p), slice(p, p + m)))
    G = covers(low, high, band, Discs(*(part[:, p + m :].swapaxes(1, 2) for part in discs)))
    A = S.centre + G.centre @ M.centre
    regular = np.abs(np.linalg.det(A)) > 0
    Y = np.linalg.inv(np.where(regular[:, None, None], A, np.eye(p)))
    # With G at its centre, the disc of (S + G M)**-1, and then that of N = M (S + G M)**-1.
    drift = np.abs(Y) @ (S.radius + np.abs(G.centre) @ M.radius)
    change = series(drift, drift @ np.abs(Y))
    N = Discs(M.centre @ Y, np.abs(M.centre) @ change + M.radius @ (np.abs(Y) + change))
    weights = (np.abs(G.centre) + G.radius) * np.abs(N.centre).swapaxes(1, 2)
    return np.where(regular, small_gain(G.radius, N), np.inf), weights


def small_gain(radius: Floats, N: Discs) -> Floats:
    """A bound on the spectral radius of ``delta N``, for any delta with ``|delta| <= radius``."""
    loop = radius @ (np.abs(N.centre) + N.radius)
    bound = np.full(len(loop), np.inf)
    finite = np.isfinite(loop).all(axis=(1, 2))
    if loop.shape[1] == 1:
        return np.where(finite, loop[:, 0, 0], bound)
    bound[finite] = np.abs(np.linalg.eigvals(loop[finite])).max(axis=1)
    if (loose := (bound > 1 - ROUNDING) & (bound < 4)).any():
        scaled = _scaled_norm(radius[loose], N.centre[loose], N.radius[loose])
        bound[loose] = np.minimum(bound[loose], scaled)
    return bound


def _scaled_norm(radius: Floats, N: Complexes, slack: Floats) -> Floats:
    """The structured bound with one scale per element, which sees the phases in N."""
    size, scale = (np.abs(N) + slack) ** 2 + 1e-100, np.ones_like(radius)
    for _ in range(9):  # Osborne's balancing; any scales give a valid bound
        rows = (radius * scale).sum(axis=1)[:, :, None] + 1e-100
        columns = (radius / scale).sum(axis=2)[:, None] + 1e-100
        ratio = (size * rows).sum(axis=1)[:, :, None] / (size * columns).sum(axis=2)[:, None]
        scale = np.sqrt(scale * np.sqrt(ratio))
    weight = np.sqrt(rows * columns)
    return np.linalg.norm(weight * N, 2, axis=(1, 2)) + np.linalg.norm(weight * slack, axis=(1, 2))


def _shares(plants: Plants, weights: Floats, half: Floats, omega: Floats) -> Floats:
    """Roughly what share of each cell's figure is due to each coordinate."""
    box = plants.parameters
    weights = np.where(np.isfinite(weights), weights, 1.0) + 1e-300
    effects = weights[:, None] * box.width
    effects[:, 2] *= omega[:, None, None]
    owner = box.index.reshape(-1, 1) == np.arange(box.size)
    shares = effects.reshape(len(half), -1) @ owner * half
    return shares / shares.sum(axis=1, keepdims=True)


def _cut(
    ends: Floats, low: Floats, high: Floats, by_band: np.ndarray, coordinate: np.ndarray
) -> tuple[Floats, Floats, Floats, np.ndarray]:
    """Halve each cell along its band or along one coordinate. The last result is the parents."""
    first, second = (np.column_stack([a, b]) for a, b in ((low, ends[:, 0]), (high, ends[:, 1])))
    at = np.arange(len(ends)), np.where(by_band, -1, coordinate)
    left, right = second.copy(), first.copy()
    left[at] = right[at] = (first[at] + second[at]) / 2
    first, second = np.vstack([first, right]), np.vstack([left, second])
    ends = np.column_stack([first[:, -1], second[:, -1]])
    return ends, first[:, :-1], second[:, :-1], np.tile(at[0], 2)
