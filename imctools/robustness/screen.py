"""The verdict and the peak sensitivity of many loops that differ in their plants.

The ratio of a plant's ``det(I + G C)`` to the model's turns by half a circle over the frequencies
for each closed-loop pole that has crossed the boundary. A plant for which this leaves any doubt
is judged alone, as `stability` and `margins` would.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from .._numerics.arrays import Bools, Complexes, Floats, Ints
from .._numerics.evaluate import Evaluator
from ..analysis.margins import Margins
from ..analysis.spectrum import Spectrum
from ..analysis.stability import judge
from ..models.delay_system import DelaySystem
from ..models.loop import Loop
from .covers import Covers
from .family import Plants, Responder, evaluate
from .survey import spread, survey

VERDICTS = np.array(["stable", "marginal", "unstable"])
STABLE, MARGINAL, UNSTABLE = range(3)
ROUGH = 0.6  # a larger relative change of the ratio across an interval has it split
MAX_SPLITS = 8
CONTENDER = 0.85  # a top on the grid this near to the highest may turn out higher
PEAK_RTOL = 5e-7  # on the last terms of the interpolation
STENCIL = np.arange(-3.0, 4)
FIT = np.linalg.inv(np.vander(STENCIL, increasing=True))
CHUNK_ENTRIES = 100_000  # so that the work on one chunk of plants stays in the cache


class Findings(NamedTuple):
    """Per plant, an index into `VERDICTS` and the peak of S, which an unstable loop has too."""

    verdict: Ints
    peak: Floats

    @property
    def margin(self) -> Floats:
        """The least distance of ``I + G C`` from singular, negative for an unstable loop."""
        return (MARGINAL - self.verdict) / self.peak

    def part(self, rows: slice) -> "Findings":
        return Findings(self.verdict[rows], self.peak[rows])

    @staticmethod
    def joined(parts: "list[Findings]") -> "Findings":
        verdicts, peaks = zip(*parts, strict=True)
        return Findings(np.concatenate(verdicts), np.concatenate(peaks))


class Screen:
    """Judges the plants of a box under one controller. `loop` is the model's."""

    def __init__(self, plants: Plants, loop: Loop) -> None:
        self.plants, self.loop, self.covers = plants, loop, Covers(plants)
        self.nominal = judge(loop)
        self._controller, self._model = Evaluator(loop.controller), Evaluator(loop.plant)
        usable = plants.batched and not (self.nominal.marginal_poles or self.nominal.neutral)
        self.survey = survey(plants, self.covers, Spectrum(loop)) if usable else None
        self.batched = self.survey is not None and self.survey.complete

    def controller(self, omega: Floats) -> Complexes:
        """The controller's response, ``(inputs, outputs, *omega.shape)``."""
        return evaluate(self._controller, omega, self.plants.dt)

    def reference(self, omega: Floats, C: Complexes) -> Complexes:
        """The model's ``det(I + G C)``."""
        return determinant(return_difference(evaluate(self._model, omega, self.plants.dt), C))

    def __call__(self, points: Floats) -> Findings:
        """The findings for the plants at these points."""
        verdict, peak = np.zeros(len(points), np.intp), np.full(len(points), np.nan)
        if self.batched and len(points):
            with np.errstate(all="ignore"):
                unstable, peak = self._together(points)
            verdict[unstable > 0], peak[~(unstable >= 0)] = UNSTABLE, np.nan
        for k in np.flatnonzero(~np.isfinite(peak)):
            verdict[k], peak[k] = self.alone(self.plants.parameters.model(points[k]))
        return Findings(verdict, peak)

    def alone(self, plant: DelaySystem) -> tuple[int, float]:
        """The verdict and the peak for one plant, by the general route."""
        net = plant._network
        spectrum = Spectrum(replace(self.loop, plant=self.plants.held(net), source=net))
        found = Margins(spectrum)
        if found.verdict != "unstable":
            return STABLE if found.stable else MARGINAL, found.ms
        if found.stability.neutral:
            return UNSTABLE, 1.0
        return UNSTABLE, spectrum.peak(lambda at: _norms(at.S))[1]

    def _together(self, points: Floats) -> tuple[Floats, Floats]:
        """The number of unstable poles, NaN if in doubt, and the peak."""
        grid, count = self.survey, len(points)
        assert grid is not None
        respond, who = self.plants.responder(points), np.arange(count)
        first, last = grid.omega[[0, -1]]
        likely = np.where(grid.calm, np.minimum(grid.ceiling, 1e9), 0).argmax()
        probes = np.array([first, 2 * first, last * (1 - 1e-6), last, grid.omega[likely]])
        ratio, size = self._look(respond, who, probes[:, None])
        phases, peak = np.angle(ratio[[0, 3]]), size.max(axis=0)
        doubt: Any = ~(np.abs(ratio[[1, 2]] / ratio[[0, 3]] - 1) < 0.05).all(axis=0)

        needed = ~grid.calm | (grid.ceiling > np.fmin.reduce(peak))
        needed[max(likely - 1, 0) : likely + 2] = True
        kept = np.flatnonzero(needed)
        turns, tops = np.zeros(count), []
        omega, joined = grid.omega[kept, None], np.diff(kept)[:, None] == 1
        for _ in range(MAX_SPLITS):
            ratio, size = self._look(respond, who, omega)
            omega = np.broadcast_to(omega, size.shape)
            np.maximum.at(peak, who, size.max(axis=0))
            tops.append(_tops(who, omega, size, CONTENDER * peak[who]))
            rough = ~(np.abs(ratio[1:] - ratio[:-1]) < ROUGH * np.abs(ratio[1:]))
            rough = spread(rough & joined) & joined  # two close zeros can hide in one interval
            at, k = _marked((ratio.real[1:] < 0) & ~rough & joined)
            below = np.signbit(ratio[[at, at + 1], k].imag).astype(int)
            np.add.at(turns, who[k], below[1] - below[0])
            at, k = _marked(rough & np.isfinite(peak[who]))
            who, omega = who[k], np.linspace(omega[at, k], omega[at + 1, k], 5)
            joined = np.ones((4, 1), bool)
            if not len(who):
                break
        doubt[who] = True
        who, centre, width, height = (np.concatenate(part) for part in zip(*tops, strict=True))
        high = height >= 0.995 * peak[who]
        self._climb(respond, who[high], centre[high], width[high], peak)
        crossed = (phases[1] - phases[0]) / np.pi + 2 * turns
        doubt |= ~(np.abs(crossed - np.round(crossed)) < 0.05)
        return np.where(doubt, np.nan, self.nominal.unstable_poles - np.round(crossed)), peak

    def _look(self, respond: Responder, who: Ints, omega: Floats) -> tuple[Complexes, Floats]:
        """The ratio of the determinants and the norm of S, ``(frequencies, plants)``."""
        C = self.controller(omega)
        scale, shape = 1 / self.reference(omega, C), (len(omega), len(who))
        ratio, size = np.empty(shape, complex), np.empty(shape)
        step = CHUNK_ENTRIES // (len(who) * C[:, :, 0, 0].size) + 1
        chosen = slice(len(who)) if np.array_equal(who, np.arange(len(who))) else who
        for start in range(0, len(omega), step):
            part = slice(start, start + step)
            B = return_difference(respond(chosen, omega[part]), C[:, :, part])
            det = determinant(B)
            size[part] = inverse_norm(B, det)
            np.multiply(det, scale[part], out=ratio[part])
        return ratio, size

    def _climb(
        self, respond: Responder, who: Ints, centre: Floats, width: Floats, peak: Floats
    ) -> None:
        """Raise `peak` to the tops near these frequencies, by interpolating ``1 / |S|**2``.

        That stays smooth at a resonance. The frequencies are rounded to a lattice, so that many
        plants share the controller's response.
        """
        width = 2.0 ** np.floor(np.log2(width) - 1)
        for _ in range(MAX_SPLITS):
            if not len(who):
                return
            middle = (np.floor(centre / width) + 0.5) * width
            omega = middle + STENCIL[:, None] * width
            B = return_difference(respond(who, omega), self.controller(omega))
            size = inverse_norm(B, determinant(B))
            shift, top, error = _summit(size)
            inside = np.abs(shift) < 2
            done = inside & (error < PEAK_RTOL)
            np.fmax.at(peak, who, np.fmax(size.max(axis=0), top * done))
            centre, width = middle + shift * width, width / np.where(inside, 8, 1)
            live = ~done & (top * (1 + np.where(inside, 100 * error, 0.1)) >= peak[who])
            who, centre, width = who[live], centre[live], width[live]


def _summit(size: Floats) -> tuple[Floats, Floats, Floats]:
    """For each column on the stencil: where its top is, its height, and how doubtful that is."""
    series, shift = FIT @ size**-2.0, STENCIL[size.argmax(axis=0)]
    slope, bend = polyder(series), polyder(series, 2)
    low, high = np.maximum(shift - 1, STENCIL[0]), np.minimum(shift + 1, STENCIL[-1])
    for _ in range(3):
        step = polyval(shift, slope, tensor=False) / np.abs(polyval(shift, bend, tensor=False))
        shift = np.clip(shift - np.nan_to_num(step), low, high)
    least = np.abs(polyval(shift, series, tensor=False))
    return shift, least**-0.5, np.hypot(series[-1], series[-2] / 10) / least


def _marked(marks: Bools) -> tuple[Ints, Ints]:
    """As ``np.nonzero``, which is slow for a matrix."""
    return np.divmod(np.flatnonzero(marks), marks.shape[1])


def _tops(who: Ints, omega: Floats, size: Floats, least: Floats) -> tuple[Any, ...]:
    """The plant, frequency, spacing and possible height of each top that is high enough."""
    at, k = _marked(size >= least)
    sides, own = np.clip([at - 1, at + 1], 0, len(size) - 1), size[at, k]
    lower, upper = np.minimum(*size[sides, k]), np.maximum(*size[sides, k])
    # A shoulder counts too: where two singular values cross, it can hide a top of its own.
    is_top = 4 * (upper - own) <= own - lower
    at, k, sides = at[is_top], k[is_top], sides[:, is_top]
    gaps = np.abs(omega[sides, k] - omega[at, k])
    height = (own + (own - lower) / 2)[is_top]  # four times the most that a parabola would add
    return who[k], omega[at, k], np.where(gaps > 0, gaps, np.inf).min(axis=0), height


def return_difference(G: Complexes, C: Complexes) -> Complexes:
    """``I + G C``, for stacks whose first two axes are the matrices'."""
    B = G[:, :1] * C[0]
    for j in range(1, len(C)):
        B += G[:, j, None] * C[j]
    for i in range(len(B)):
        B[i, i] += 1
    return B


def determinant(B: Complexes) -> Complexes:
    """The determinants of such a stack."""
    if len(B) > 2:
        return np.linalg.det(np.moveaxis(B, (0, 1), (-2, -1)))
    return B[0, 0] if len(B) == 1 else B[0, 0] * B[1, 1] - B[0, 1] * B[1, 0]


def inverse_norm(B: Complexes, det: Complexes) -> Floats:
    """The 2-norms of the inverses of such a stack."""
    if len(B) == 1:
        return 1 / np.abs(det)
    if len(B) == 2:  # the singular values' product is |det|, and their squares add up to `total`
        sizes, product = np.abs(B), np.abs(det)
        total = np.einsum("ij...,ij...->...", sizes, sizes)
        return (np.sqrt(total + 2 * product) + np.sqrt(np.abs(total - 2 * product))) / (2 * product)
    matrices = np.nan_to_num(np.moveaxis(B, (0, 1), (-2, -1)))
    return 1 / np.linalg.svd(matrices, compute_uv=False)[..., -1]


def _norms(matrices: Complexes) -> Floats:
    return np.linalg.norm(np.nan_to_num(matrices), 2, axis=(1, 2))
