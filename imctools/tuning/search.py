"""Minimize the error within the bounds, by a sequence of quadratic programs.

Each program has the absolute errors as reweighted squares, and the bounds as tangent cuts that
are kept from step to step. A step that fails leaves its cuts behind and raises the damping. The
same search serves a few nonlinear settings and many linear coefficients.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._numerics.arrays import Complexes, Floats
from .._numerics.qp import QuadraticProgram
from ..controller.controller import Controller
from .bounds import SLACK, Bounds, Cuts

ROUGHNESS = 0.1  # the share of the error that is worth paying to avoid the full noise gain at pi
SMOOTHING = 0.03  # a term counts as a square below this share of the mean term
RIDGE = 1e-3  # keeps the metric of a step positive definite
FIRST_DAMPING = 1.0
PENALTIES = (8.0, 100.0)  # per unit of excess; the second is tried if the first leaves some


class Response(NamedTuple):
    """Q on the grid, and the terms of the error. Their slopes have a leading axis for x."""

    q: Complexes
    terms: Floats


class Space(Protocol):
    """The controllers of one structure, as a function of a vector x."""

    reach: float  # the longest step in any coordinate; infinite if the response is linear in x
    settled: float  # the relative gain of a step at which the search ends
    most_steps: int

    def response(self, x: Floats, bounds: Bounds) -> Response | None:
        """None if x gives no stable loop."""

    def slopes(self, x: Floats, bounds: Bounds, response: Response) -> Response: ...

    def controller(self, x: Floats) -> Controller: ...


@dataclass(frozen=True)
class Point:
    """A stable controller that has been measured."""

    x: Floats
    response: Response
    excess: Floats
    cuts: Cuts
    cost: float

    @property
    def violation(self) -> float:
        return max(float(self.excess.max()), 0.0)

    @property
    def is_feasible(self) -> bool:
        return self.violation < 0.75 * SLACK

    @property
    def rank(self) -> tuple[float, float]:
        """Less for the better of two points."""
        return (0.0 if self.is_feasible else self.violation), self.cost

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.violation


def visit(space: Space, x: Floats, bounds: Bounds) -> Point | None:
    """Measure the controller at x."""
    response = space.response(x, bounds)
    if response is None or not all(np.isfinite(part).all() for part in response):
        return None
    cost = np.log(np.abs(response.terms).sum() + 1e-300)
    cost += np.square(_roughness(response.q, bounds)).sum()
    return Point(x, response, *bounds.measure(response.q), float(cost))


def _roughness(q: Complexes, bounds: Bounds) -> Floats:
    """Terms whose squares add up to the price of moving the inputs from sample to sample."""
    angles, (m, p) = bounds.angles, q.shape[-2:]
    change = np.sin(angles / 2)[:, None, None]
    price = ROUGHNESS / min(m, p) * (change / bounds.noise_gain) ** 2 + bounds.calming * change**8
    share = np.gradient(angles)[:, None, None] / np.pi
    values = q[..., : len(angles), :, :] * np.sqrt(price * share)
    return np.ascontiguousarray(values).reshape(*q.shape[:-3], -1).view(float)


class Slopes(NamedTuple):
    """The slopes of a response and of its roughness, and the size of a step as a quadratic form."""

    response: Response
    roughness: Floats
    metric: Floats


def _slopes(response: Response, bounds: Bounds) -> Slopes:
    """A step is as long as the change that it makes in S and Q, beside their bounds."""
    n, count = len(response.q), len(bounds.angles)
    q = response.q[:, :count]
    parts = bounds.plant @ q / bounds.ms, q / bounds.noise_gain
    change = np.hstack([part.reshape(n, -1) for part in parts]).view(float)
    metric = change @ change.T / count
    metric += RIDGE * (np.diag(np.diag(metric)) + RIDGE * np.eye(n))
    return Slopes(response, _roughness(response.q, bounds), metric)


def minimize(space: Space, start: Point, bounds: Bounds, *, enough: bool = False) -> Point:
    """The best point found. With `enough`, the first one within the bounds."""
    best, known = start, None
    for penalty in PENALTIES:
        point, cuts, damping, reach, slopes = best, best.cuts, FIRST_DAMPING, space.reach, None
        for _ in range(space.most_steps):
            if enough and best.is_feasible:
                return best
            if slopes is None:
                fresh = space.slopes(point.x, bounds, point.response)
                if known is None or known.response is not fresh:  # a linear space keeps its slopes
                    known = _slopes(fresh, bounds)
                slopes = known
            step, gain, cuts = _step(point, slopes, cuts, bounds, (damping, penalty, reach))
            if gain < space.settled * (
                1 if point.is_feasible else max(0.05, 3 * penalty * point.violation)
            ):
                break
            trial = visit(space, point.x + step, bounds)
            share = -1.0 if trial is None else (point.merit(penalty) - trial.merit(penalty)) / gain
            damping *= 0.4 if share > 0.5 else 1.0 if share > 0 else 2.0
            if space.reach < np.inf:
                longest = np.abs(step).max()
                reach = min(max(reach, 2 * longest), space.reach) if share > 0.1 else longest / 2
            if trial is None:
                continue
            best = min(best, trial, key=lambda one: one.rank)
            if share > 0:
                point, slopes = trial, None
            # Where a constraint is not convex, a tangent from elsewhere may overstate it here.
            cuts = Cuts.join(cuts, trial.cuts)
            true = np.maximum(point.excess.ravel()[cuts.place], -SLACK)
            cuts = Cuts.join(cuts.only(cuts.values(point.response.q) <= true + 1e-9), point.cuts)
        if best.is_feasible and (point.is_feasible or best.cost < point.cost + 10 * space.settled):
            break
        best = best if best.is_feasible else point
    return best


def _step(
    point: Point, known: Slopes, cuts: Cuts, bounds: Bounds, settings: tuple[float, float, float]
) -> tuple[Floats, float, Cuts]:
    """The step, the fall in merit that it promises, and the cuts that are worth keeping."""
    (damping, penalty, reach), (q, terms), n = settings, point.response, len(point.x)
    slopes, rough_slopes = known.response, known.roughness
    total, rough = np.abs(terms).sum(), _roughness(q, bounds)
    rows = np.einsum("ca,ncab,cb->cn", cuts.left, slopes.q[:, cuts.at], cuts.right).real
    values, step = cuts.values(q), np.zeros_like(point.x)
    lengths = np.linalg.norm(rows, axis=1) + 1
    matrix = np.hstack([rows, -np.ones((len(rows), 1))]) / lengths[:, None]
    lower = np.concatenate([np.full(n, -reach), [0.0], np.full(len(rows), -np.inf)])
    upper = np.concatenate([np.full(n, reach), [np.inf], -values / lengths])
    H, fixed = np.eye(n + 1), 2 * rough_slopes @ rough_slopes.T + damping * known.metric
    program = QuadraticProgram(H, matrix)
    for _ in range(3):
        size = np.hypot(terms + step @ slopes.terms, SMOOTHING * total / len(terms))
        weighted = slopes.terms / (size * total)
        H[:n, :n] = weighted @ slopes.terms.T + fixed
        f = np.append(weighted @ terms + 2 * rough_slopes @ rough, penalty)
        program.change_hessian(H)
        if (solution := program.solve(f, lower, upper, 1.0)) is None:
            break
        step = solution[:n]
    after = values + rows @ step
    merit = np.log(np.abs(terms + step @ slopes.terms).sum() + 1e-300)
    merit += np.square(rough + step @ rough_slopes).sum() + penalty * after.max(initial=0.0)
    _, distinct = np.unique(np.c_[cuts.place, cuts.offset], axis=0, return_index=True)
    kept = distinct[np.argsort(-after[distinct])[: 3 * n + 20]]
    return step, point.merit(penalty) - merit, cuts.only(kept)
