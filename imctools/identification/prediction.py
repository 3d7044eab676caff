"""What a fitted output does in a test: its own, the half that was held out, or another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats
from .criterion import best_of
from .noise import EXACT
from .noise_model import NoiseModel
from .passes import Fitted, rows_ahead
from .record import Background, Fixed, Path, Record
from .regularized import DifferenceEquation, DiscreteSize, regularized
from .residuals import ResidualChecks, check_residual
from .scaling import Output
from .solution import Solution
from .stretches import Reason

LATEST_START = 0.8  # of the first half: a response that starts later leaves too little to fit
ROWS_PER_PARAMETER = 1.5  # rows for each parameter: with fewer the first half fits anything


class Dynamics(NamedTuple):
    """One output's response to the inputs: by its paths, or by a discrete model in their place."""

    paths: tuple[Path, ...]
    gains: list[Floats]
    ahead: float  # how far a prediction under feedback looks, in samples
    discrete: DifferenceEquation | None = None

    @classmethod
    def of(cls, solution: Solution) -> "Dynamics":
        gains = [solution.gains(j) for j in range(len(solution.paths))]
        return cls(solution.paths, gains, rows_ahead(solution) * solution.record.spacing)

    def forced(self, record: Record) -> Floats:
        """The response to the recorded moves, from rest."""
        if self.discrete:
            return self.discrete.forced(record)
        parts = zip(self.gains, self.paths, record.moves, strict=True)
        return np.sum([g @ path.responses(moves, record.time) for g, path, moves in parts], axis=0)

    def error(self, record: Record, backgrounds: list[Background]) -> Floats:
        """The error in any record, once its offsets, its start and its noise are estimated."""
        left = record._replace(
            y=record.y - self.forced(record),
            moves=[replace(one, size=0 * one.size) for one in record.moves],
            fixed=[Fixed()] * len(self.paths),
        )
        known = [path._replace(borrowed=True) for path in self.paths]
        best = best_of([Solution(left, known, one).refit(left) for one in backgrounds])
        return _error(best, best.background.noise, self.ahead)


class OutputFit(NamedTuple):
    """What a `Fit` keeps of one output: its model, and how well that does."""

    dynamics: Dynamics
    residual: Floats  # at each row of the test
    percent: float
    held_out: float
    checks: ResidualChecks
    noise: NoiseModel | None


class Scored(NamedTuple):
    """A fitted output with its scores, and its held-out error over its fitted one."""

    fitted: Fitted
    output: OutputFit
    error_growth: float


def scored(output: Output, fitted: Fitted, size: DiscreteSize | None, excited: Bools) -> Scored:
    """The scores of one output. The plant is moved from outside in the rows that are `excited`."""
    solution, reasons, _ = fitted
    record, noise = solution.record, solution.background.noise
    used = reasons == Reason.USED
    every_row = record if record.spacing == 1 else output.record(reasons)
    dynamics, error = predict(solution, size, every_row)
    residual = np.full(len(reasons), np.nan)
    residual[used] = error * output.unit
    checks = check_residual(
        solution.residual if noise or every_row is not record else error, solution
    )

    late_percent = growth = np.nan
    if (late := held_out(solution, size, output.time[excited & used])) is not None:
        late_percent = percent(late, record.y[-len(late) :])
        # A simulation's late errors are pulled in by the fit, so they are set against the early.
        own = np.array_split(error, 2)[1 if noise else 0]
        growth = np.sqrt(np.nanmean(late**2) / (np.nanmean(own**2) + EXACT**2))
    fit = OutputFit(dynamics, residual, percent(error, every_row.y), late_percent, checks, noise)
    return Scored(fitted, fit, float(growth))


def predict(
    solution: Solution, size: DiscreteSize | None, record: Record
) -> tuple[Dynamics, Floats]:
    """The dynamics of a solution, and their error over a record that holds its rows.

    Under feedback a simulation's error is the load that the controller rejected, which says
    nothing of the model. The error is then that of a prediction which looks some way ahead.

    With a `size`, a discrete model takes the place of the paths. It skips the first rows if it
    can, and is otherwise fitted without the solution's background. Unfitted rows are NaN.
    """
    dynamics = Dynamics.of(solution)
    skip = size.skip if size and size.skip else solution.background.skip
    unused = record.age() < skip
    error: Floats = record.y - solution.predict(record.time)
    if noise := solution.background.noise:
        # The part of the simulation's error that the noise model foresees.
        load = solution.error - np.nan_to_num(_error(solution, noise, dynamics.ahead))
        error -= np.interp(record.time, solution.record.time, load)
        return dynamics, np.where(unused, np.nan, error)
    rows = len(solution.residual)
    if size:
        if size.skip:
            trends = solution.background.trends(solution.record, record.time)
            response: Floats = record.y - solution.trend_weights @ trends
        else:
            response = dynamics.forced(record) + np.where(unused, 0.0, error)
        dynamics = dynamics._replace(discrete=regularized(solution, response[:rows], size))
        error = response - dynamics.forced(record)
    error[unused] = np.nan
    return dynamics, error - np.nanmean(error[:rows])


def held_out(solution: Solution, size: DiscreteSize | None, excited: Floats) -> Floats | None:
    """The error in the second half of a model from the first.

    It is None unless the plant is moved from outside in both, which it is at the times `excited`.
    """
    record = solution.record
    half = len(record.time) // 2
    middle = record.time[half]
    parts = zip(record.moves, solution.paths, record.fixed, strict=True)
    firsts = [moves.first + path.delay for moves, path, fixed in parts if fixed.gain != 0]
    is_early = max([*firsts, excited.min(initial=np.inf)]) < LATEST_START * middle
    is_late = excited.max(initial=0.0) >= middle
    if not (
        is_early and is_late and solution.used[:half].sum() > ROWS_PER_PARAMETER * solution.unknowns
    ):
        return None
    first = solution.refit(record.rows(slice(half)))
    if first.background.noise or len(record.levels(record.time[:1])) > 1:
        dynamics = predict(first, size, first.record)[0]._replace(ahead=Dynamics.of(solution).ahead)
        return dynamics.error(record, [solution.background])[half:]
    return predict(first, size, record)[1][half:]


def percent(error: Floats, y: Floats) -> float:
    """``100 (1 - |error| / |y - mean y|)`` over the rows that have an error."""
    used = ~np.isnan(error)
    spread = y[used].std() if used.any() else 0.0
    return float(100 * (1 - np.sqrt(np.mean(error[used] ** 2)) / spread)) if spread else np.nan


def _error(solution: Solution, noise: NoiseModel | None, ahead: float) -> Floats:
    error: Floats = solution.residual
    if noise:
        error = noise.errors_ahead(error, round(ahead / solution.record.spacing))
    return np.where(solution.used, error, np.nan)
