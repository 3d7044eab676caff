"""Follow the closed-loop poles while a parameter changes."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._network.roots import first_poles, has_few_modes, modes_near
from .._numerics.arrays import Bools, Complexes, Floats, Ints
from ..errors import IllPosedError
from .family import LoopFamily
from .stability import closed_network

LEADING = 8  # poles that are confirmed at each value
MOST_POLES = 20  # that are carried from one value to the next
SMOOTH_MOVE = 0.06  # a step is halved if a leading pole moves more than this share of its size
LONGEST_MOVE = 0.6  # a pole that moves further is taken for another one
MOST_HALVINGS = 4  # of one step; at a breakaway point no step is short enough
MOST_EXTRA_STEPS = 100  # that halving adds to one locus
MOST_MEETING = 4  # branches in one breakaway point
MOST_SEARCHES = 40  # for breakaway points, each of which costs some ten steps
MOST_ROUNDS = 10  # of one search; four are usual
DISTINCT_RTOL = 1e-4  # poles that stay nearer to each other are one multiple pole
REVERSAL_COSINE = -0.8  # a turn beyond this is a reversal, and a third of a turn is not
NARROWING = 25  # how much nearer to a breakaway point each pair of trials lies than the last
NARROWEST = 1e-3  # of a step; interpolation is then right to its square, and roots still part


class Branches(NamedTuple):
    """`poles` is ``(values, branches)``, and NaN where a branch was not followed.

    `breakaways` holds the value and the point of each meeting of branches.
    """

    values: Floats
    poles: Complexes
    confirmed: Bools
    breakaways: list[tuple[float, complex]]


class _Poles(NamedTuple):
    """The closed-loop poles at one value. They are `complete` if the loop has no others."""

    value: float
    poles: Complexes
    confirmed: bool
    complete: bool


def track(family: LoopFamily, values: Floats) -> Branches:
    """The poles at the sorted `values`, and at more between them where they move fast.

    It runs downwards, since the poles that matter at a high gain or delay come from far left.
    """
    path = [_find(family, values[-1], np.zeros(0, complex))]
    origin = 1.0 if family.at(values[-1]).dt else 0.0
    scale = np.abs(path[0].poles[:3] - origin).max(initial=0.0) / 2 or 1.0
    pending = [(value, 0) for value in values[:-1]]  # each with the halvings that led to it
    steps_left = MOST_EXTRA_STEPS
    while pending:
        value, halvings = pending.pop()
        found = _find(family, value, path[-1].poles)
        middle = family.snap((value + path[-1].value) / 2)
        can_halve = steps_left and halvings < MOST_HALVINGS and value < middle < path[-1].value
        if can_halve and _is_too_long(path[-1].poles, found.poles, origin, scale):
            pending += [(value, halvings + 1), (middle, halvings + 1)]
            steps_left -= 1
        else:
            path.append(found)
    path, breakaways = _through_breakaways(family, path[::-1], origin, scale)
    visited, _, confirmed, _ = zip(*path, strict=True)
    poles = _columns(path, origin, scale)
    return Branches(np.array(visited), poles, np.array(confirmed), breakaways)


def _is_too_long(old: Complexes, new: Complexes, origin: float, scale: float) -> bool:
    """True if a leading or slow pole moves far in a step, or it is not plain which poles meet."""
    rows, columns, moved = _pair(old, new, origin, scale)
    is_same = moved < LONGEST_MOVE
    is_watched = (rows < LEADING // 2) | (is_same & (np.abs(old[rows] - origin) < scale))
    if moved[is_watched].max(initial=0.0) > SMOOTH_MOVE:
        return True
    changes_side = np.sign(old[rows].imag) != np.sign(new[columns].imag)
    changing = old[rows][changes_side & is_same]
    meeting = [pole for group in _meeting_groups(old, new, origin, scale) for pole in group[0]]
    return not np.isin(changing, meeting).all()


def _through_breakaways(
    family: LoopFamily, path: list[_Poles], origin: float, scale: float
) -> tuple[list[_Poles], list[tuple[float, complex]]]:
    """The path with a step at each value where branches meet, and those values and points."""
    if family.step:  # the poles jump
        return path, []
    suspects = [
        (before, after, group)
        for before, after in pairwise(path)
        for group in _meeting_groups(before.poles, after.poles, origin, scale)
    ]
    steps = {found.value: found for found in path}
    breakaways = set()
    for before, after, group in suspects[:MOST_SEARCHES]:
        trials, point = _approach(family, before, after, group)
        if point is not None:
            steps |= {found.value: found for found in trials}
            if path[0].value < trials[-1].value < path[-1].value:
                breakaways.add((trials[-1].value, point))
    return [steps[value] for value in sorted(steps)], sorted(breakaways, key=lambda one: one[0])


def _spread(poles: Complexes) -> Complexes:
    """The product of the poles' offsets from their mean, over the last axis.

    Where they meet, this passes smoothly through zero, though the poles move infinitely fast.
    """
    return np.prod(poles - poles.mean(axis=-1, keepdims=True), axis=-1)


def _meeting_groups(
    old: Complexes, new: Complexes, origin: float, scale: float
) -> Iterator[Complexes]:
    """Neighbouring poles whose spread reverses in one step, each group as ``(2, poles)``."""
    rows, columns, _ = _pair(old, new, origin, scale)
    ends = np.array([old[rows], new[columns]])
    apart = np.abs(ends[:, :, None] - ends[:, None]).sum(axis=0)
    moved = np.abs(ends[1] - ends[0])
    for size in range(2, min(MOST_MEETING, len(rows)) + 1):
        groups = np.unique(np.sort(np.argsort(apart)[:, :size]), axis=0)
        before, after = _spread(ends[:, groups])
        turn = before * after.conj()
        is_reversed = (turn.real <= REVERSAL_COSINE * np.abs(turn)) & (before != after)
        for group in groups[is_reversed]:
            width = apart[np.ix_(group, group)].max()
            centre = ends[:, group].mean()
            is_distinct = width > DISTINCT_RTOL * (abs(centre - origin) + DISTINCT_RTOL * scale)
            is_upper = centre.imag > -DISTINCT_RTOL * width
            if is_distinct and is_upper and width < 6 * moved[group].min():
                yield ends[:, group]


def _approach(
    family: LoopFamily, before: _Poles, after: _Poles, group: Complexes
) -> tuple[list[_Poles], complex | None]:
    """Steps towards the meeting of a group, the meeting last, and its point, or None if they miss.

    A multiple root cannot be computed well, so it is interpolated between trials on either side.
    """
    size = group.shape[1]
    first, last = _spread(group)

    def members(found: _Poles) -> Ints:
        centre = np.interp(found.value, [before.value, after.value], group.mean(axis=1))
        return np.argsort(np.abs(found.poles - centre))[:size]

    def progress(found: _Poles) -> float:
        """The spread, scaled to rise by 1 over the step."""
        return float((_spread(found.poles[members(found)]) / (last - first)).real)

    trials: list[_Poles] = []
    low, high = before, after
    for _ in range(MOST_ROUNDS):
        if not progress(low) <= 0 <= progress(high) or progress(low) == progress(high):
            break
        share = progress(low) / (progress(low) - progress(high))
        width = high.value - low.value
        value = low.value + share * width
        if width < NARROWEST * (after.value - before.value) or share in (0, 1):
            ends = [found.poles[members(found)] for found in (low, high)]
            if min(abs(_spread(poles)) for poles in ends) > 10 * NARROWEST * abs(last - first):
                break  # they pass each other
            point = complex((1 - share) * ends[0].mean() + share * ends[1].mean())
            if abs(point.imag) < np.abs(ends[0] - point).max() + np.abs(ends[1] - point).max():
                point = complex(point.real)
            return [*trials, _meeting(low, high, share, point, size)], point
        for trial in (value - width / NARROWING, value + width / NARROWING):
            if low.value < trial < high.value:
                found = _find(family, trial, high.poles)
                if len(found.poles) < size:
                    return [], None
                trials.append(found)
                low, high = (found, high) if progress(found) < 0 else (low, found)
    return [], None


def _meeting(low: _Poles, high: _Poles, share: float, point: complex, size: int) -> _Poles:
    """The poles at a share of a very short step, `size` of which are at `point` and its mirror."""
    old, new = linear_sum_assignment(np.abs(low.poles[:, None] - high.poles))
    poles = (1 - share) * low.poles[old] + share * high.poles[new]
    # Far behind the leading poles, the two ends may not have found the same ones.
    reach = np.sort(np.abs(np.append(low.poles, high.poles) - point))[2 * size - 1]
    poles = poles[np.abs(low.poles[old] - high.poles[new]) <= 2 * reach + NARROWEST * np.abs(poles)]
    for place in {point, point.conjugate()}:
        poles[np.argsort(np.abs(poles - place))[:size]] = place
    value = low.value + share * (high.value - low.value)
    return _Poles(value, poles, low.confirmed and high.confirmed, low.complete)


def _find(family: LoopFamily, value: float, guesses: Complexes) -> _Poles:
    """The poles at a value; none if the loop is ill-posed or improper at just this one."""
    unknown = _Poles(value, np.zeros(0, complex), confirmed=False, complete=False)
    try:
        net = closed_network(family.at(value))
    except IllPosedError:
        return unknown
    with suppress(ValueError):
        if net.is_proper:
            poles, confirmed = modes_near(net, LEADING, guesses)
            complete = has_few_modes(net)
            poles = poles if complete else first_poles(poles, MOST_POLES)
            return _Poles(value, poles, confirmed, complete)
    return unknown


def _pair(old: Complexes, new: Complexes, origin: float, scale: float) -> tuple[Ints, Ints, Floats]:
    """Which old pole became which new one, and how far it moved beside its size."""
    size = np.minimum(np.abs(old[:, None] - origin), np.abs(new - origin)) + scale
    moved = np.abs(old[:, None] - new) / size
    # The cap keeps a pole that has no partner from displacing the others. The rest breaks ties.
    cost = np.minimum(moved, LONGEST_MOVE) ** 2 + 1e-6 * np.log1p(moved)
    rows, columns = linear_sum_assignment(cost)
    return rows, columns, moved[rows, columns]


def _columns(path: list[_Poles], origin: float, scale: float) -> Complexes:
    """The poles arranged with one branch to a column."""
    columns = [np.arange(len(path[0].poles))]
    total = len(path[0].poles)
    for last, found in pairwise(path):
        old, new, moved = _pair(last.poles, found.poles, origin, scale)
        same = (moved < LONGEST_MOVE) | (last.complete and found.complete)
        column = np.full(len(found.poles), -1)
        column[new[same]] = columns[-1][old[same]]
        unmatched = np.flatnonzero(column < 0)
        column[unmatched] = total + np.arange(len(unmatched))
        total += len(unmatched)
        columns.append(column)
    poles = np.full((len(path), total), complex(np.nan, np.nan))
    for row, found, column in zip(poles, path, columns, strict=True):
        row[column] = found.poles
    return poles
