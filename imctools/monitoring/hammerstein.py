"""Search for the valve that, in front of a linear process, best predicts the measurement.

This is the Hammerstein approach to stiction: a global search over the valve's band and jump
around a prediction-error fit of the rest (see Srinivasan, Spinner and Rengaswamy, ADCHEM 2012).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import TINY, Floats
from .box_jenkins import SHIFT, SMOOTH_NOISE, Predictor, grid_search, orthonormal
from .valve import CHOUDHURY, CHOUDHURY_CHART, HE, KANO, Valve, stem_positions

BANDS = np.geomspace(0.008, 0.95, 16)  # of the output's range
# Pairs of a valve model and its jump, as a share of its band. None stands for a random share.
GRID_SHAPES = (
    (HE, 0),
    (HE, 0.4),
    (HE, 0.75),
    (HE, 1),
    (KANO, 0.5),
    (CHOUDHURY, 0.5),
    (CHOUDHURY_CHART, 0.5),
)
WIDE_SHAPES = (*[(HE, None)] * 3, (HE, 1), (KANO, None), (CHOUDHURY, None), (CHOUDHURY_CHART, None))
PROMISING_GAIN = 8.0  # in deviance on the grid, from which a closer search is worth its time
# One missed slip puts all later ones out of step, so the best valve lies in a narrow valley. Each
# round of the random search is (valves drawn, their spread as a share of the best band).
WIDE_ROUND = (490, 0.35)
CLOSE_ROUNDS = ((120, 0.08), (80, 0.02))


class ValveFit(NamedTuple):
    valve: Valve
    predictor: Predictor


@dataclass(frozen=True)
class ValveSearch:
    """The controller's output at its own rate, of which `stride` samples make one of the model."""

    output: Floats
    stride: int
    cycle: int  # samples in a cycle of the output's oscillation, or 0

    def best_valves(self, linear: Predictor) -> tuple[ValveFit, ValveFit]:
        """The likeliest valve, and the likeliest without a jump, given the best linear model."""
        rough = self._from_grid(linear)
        backlash = self._without_jump(rough)
        best = _likeliest([rough, backlash])
        if best.predictor.deviance < linear.deviance - PROMISING_GAIN:
            best = self._random_search(best)
            backlash = _likeliest([backlash, self._without_jump(best)])
        return _likeliest([best, backlash]), backlash

    def _from_grid(self, linear: Predictor) -> ValveFit:
        bands = np.ptp(self.output) * BANDS
        valves = [
            self._centered(Valve(band, band * share, kind), 0)
            for band in bands
            for kind, share in GRID_SHAPES
        ]
        positions = self._positions(valves)
        # The linear model has taken the valve's lag for its own, so also start afresh.
        starts = [grid_search(linear.measurement, positions, x) for x in (linear.x, SMOOTH_NOISE)]
        fits = [ValveFit(valves[row], start.optimized(steps=8)) for row, start in starts]
        fits.append(self._refitted(linear, valves[_ranking(linear, positions)[0]]))
        return _likeliest(fits)

    def _random_search(self, best: ValveFit) -> ValveFit:
        """One wide round over every valve model, then close ones around the leaders."""
        rng = np.random.default_rng(0)
        valves = self._of_every_shape(best.valve.band, rng)
        positions = self._positions(valves)
        # A jump may call for a quite different process.
        models = (best.predictor.x, SMOOTH_NOISE)
        starts = [grid_search(best.predictor.measurement, positions, x) for x in models]
        fits = [best, *(ValveFit(valves[row], start.optimized(steps=8)) for row, start in starts)]
        leaders = [valves[row] for row in _ranking(best.predictor, positions)[:2]]
        fits += [self._refitted(best.predictor, valve) for valve in leaders]
        best = _likeliest(fits)
        leaders = [fit.valve for fit in fits]
        for count, width in CLOSE_ROUNDS:
            valves = [_near(leaders[k % len(leaders)], width, rng) for k in range(count)]
            order = _ranking(best.predictor, self._positions(valves))
            best = _likeliest([best, self._refitted(best.predictor, valves[order[0]])])
            leaders = [best.valve, *(valves[row] for row in order[:3])]
        return ValveFit(best.valve, best.predictor.optimized())

    def _of_every_shape(self, band: float, rng: np.random.Generator) -> list[Valve]:
        count, width = WIDE_ROUND
        valves = []
        for k, (band_draw, jump_draw, start) in enumerate(rng.uniform(-1, 1, (count, 3)).tolist()):
            kind, share = WIDE_SHAPES[k % len(WIDE_SHAPES)]
            drawn = band * (1 + width * band_draw)
            valve = Valve(drawn, drawn * (share or 0.55 * (1 + jump_draw)), kind, start)
            valves.append(self._centered(valve, np.sign(start)) if k % 2 else valve)
        return valves

    def _without_jump(self, near: ValveFit) -> ValveFit:
        best = near
        for factors in (np.geomspace(0.4, 1.5, 15), np.geomspace(0.93, 1.07, 9)):
            bands = best.valve.band * factors
            valves = [Valve(band, start=start) for band in bands for start in (-1, 0, 1)]
            row = _ranking(best.predictor, self._positions(valves))[0]
            best = self._refitted(best.predictor, valves[row], steps=8)
        return best

    def _centered(self, valve: Valve, side: float) -> Valve:
        """In a limit cycle the stem starts half a jump to one side of the output's middle."""
        if not self.cycle:
            return valve
        first = self.output[: self.cycle]
        force = first[0] - (first.min() + first.max() + side * valve.jump) / 2
        return valve._replace(start=min(max(2 * force / (valve.band + valve.jump), -1.0), 1.0))

    def _positions(self, valves: list[Valve]) -> Floats:
        return stem_positions(valves, self.output, self.stride)

    def _refitted(self, model: Predictor, valve: Valve, steps: int = 4) -> ValveFit:
        start = Predictor(model.measurement, self._positions([valve])[0], model.x)
        return ValveFit(valve, start.optimized(steps=steps))


def _likeliest(fits: list[ValveFit]) -> ValveFit:
    return min(fits, key=lambda fit: fit.predictor.deviance)


def _ranking(model: Predictor, positions: Floats) -> list[int]:
    """The rows of `positions`, best first, each with the model refitted to first order."""
    projected = model.measurement.projected
    responses = projected(model.whitened_responses(positions)[0])
    tangent = orthonormal(model.jacobian[SHIFT:])
    target = projected(model.whitened_measurement)
    target = target - tangent @ target @ tangent
    energies = np.sum(responses**2, axis=1) - np.sum((responses @ tangent.T) ** 2, axis=1)
    explained = np.maximum(responses @ target, 0) ** 2 / np.maximum(energies, TINY**0.5)
    return np.argsort(-explained).tolist()


def _near(valve: Valve, width: float, rng: np.random.Generator) -> Valve:
    """Another valve of this kind. One whose jump is its whole band, as in Stenman's, stays so."""
    band_draw, jump_draw, start_draw = rng.uniform(-width, width, 3).tolist()
    band = valve.band * (1 + band_draw)
    jump = band if valve.jump == valve.band else max(valve.jump + jump_draw * band, 0.0)
    return Valve(band, jump, valve.kind, min(max(valve.start + 4 * start_draw, -1.0), 1.0))
