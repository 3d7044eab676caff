"""What a fitted output does in a test: its own, the half that was held out, or another."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .evidence import earns_start, simplest
from .output_error import Path, Record, Solution, Start, refine
from .regularized import Polynomials, Sampling, regularized


class Dynamics(NamedTuple):
    """One output's response to the inputs: by its paths, or by polynomials in their place."""

    paths: tuple[Path, ...]
    gains: tuple[Floats, ...]
    polynomials: Polynomials | None = None

    def forced(self, record: Record) -> Floats:
        if self.polynomials is not None:
            return self.polynomials.forced(record.moves, record.time)
        total = np.zeros(len(record.time))
        for (form, x, _), gains, moves in zip(self.paths, self.gains, record.moves, strict=True):
            total += gains @ form.responses(x[1:], moves, record.time - x[0])[: form.gains]
        return total

    def residual(self, record: Record, starts: list[Start]) -> Floats:
        """What is left of another test, once its offset and its start are estimated."""
        silent = [moves._replace(size=0 * moves.size) for moves in record.moves]
        rest = record._replace(y=record.y - self.forced(record), moves=silent)
        fixed = [path._replace(borrowed=True) for path in self.paths]
        return simplest([Solution(rest, fixed, start) for start in starts], earns_start).residual


def dynamics(solution: Solution, sampling: Sampling | None) -> Dynamics:
    """The solution's own dynamics, or polynomials that skip its start or else take it out."""
    record, pairs = solution.record, zip(solution.paths, solution.weights, strict=True)
    own = Dynamics(solution.paths, tuple(weights[: path.form.gains] for path, weights in pairs))
    if sampling is None:
        return own
    steady = record.y - solution.drift(record.time)
    record = record._replace(y=steady if sampling.skip else own.forced(record) + solution.residual)
    delays = np.array([path.x[0] for path in solution.paths])
    return own._replace(polynomials=regularized(record, delays, solution.residual, sampling))


def residual(solution: Solution, found: Dynamics, record: Record) -> Floats:
    """The error over a record that begins with the solution's rows; NaN where it skips them."""
    if found.polynomials and (skip := found.polynomials.sampling.skip):
        error = record.y - found.forced(record) - solution.drift(record.time)
    else:
        error, skip = record.y - solution.predict(record.time), solution.start.skip
        if found.polynomials:
            error += found._replace(polynomials=None).forced(record) - found.forced(record)
    error[(record.time < skip) | record.spikes] = np.nan
    return np.asarray(error - np.nanmean(error[: len(solution.residual)]))


def held_out(solution: Solution, sampling: Sampling | None) -> float:
    """The fit on the second half of a model from the first; NaN unless both have moves."""
    record = solution.record
    half = len(record.time) // 2
    middle, pairs = record.time[half], zip(record.moves, solution.paths, strict=True)
    is_early = all(moves.first + path.x[0] < 0.8 * middle for moves, path in pairs)
    is_late = any(middle <= moves.time[-1] for moves in record.moves)
    if not (is_early and is_late and half > 2 * solution.unknowns):
        return np.nan
    first = refine(record.rows(slice(half)), solution.paths, solution.start)
    return percent(residual(first, dynamics(first, sampling), record)[half:], record.y[half:])


def percent(error: Floats, y: Floats) -> float:
    """``100 (1 - |error| / |y - mean y|)`` over the rows that have an error."""
    used = ~np.isnan(error)
    spread = y[used].std()
    return float(100 * (1 - np.sqrt(np.mean(error[used] ** 2)) / spread)) if spread else np.nan
