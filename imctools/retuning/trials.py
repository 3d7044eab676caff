"""Three runs that compare settings, each of which can be repeated on the plant.

They are the record itself, a step in the set point, and a step in the load.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..analysis.margins import margins
from ..controller.controller import Controller
from ..design.classical.block_settings import dialect_of
from ..models.constructors import with_delay
from ..models.plant import Plant
from ..records.plant_test import PlantTest
from ..records.sampling import latest_samples
from ..simulation.replay import ANTI_WINDUPS, BlockLimits, LoopRun, replay
from .installed import InstalledLoop, in_control, setpoint_of

MOST_STEPS = 20_000  # of a replay. Of a longer record, the part with the most error is replayed.
MOST_SUBSTEPS = 5  # between two rows, for a block that is faster than its record
LONGEST_BRIDGE = 10  # rows between two readings, across which a replayed block still runs
STEP_TEST_POINTS = 1500
RESPONSE_TIMES = 30  # response times, within which even a slow present loop has shown its course
SETTLING_BAND = 0.05  # of the step: a narrower one is lost in a real loop's noise
SETTLED_BY = 0.9  # of a run: an error that falls later may yet come back
MOST_MISFIT = 1.5  # an anti-windup is ruled out if it misses the record by this many times the best


def loop_model(fitted: Plant, loop: InstalledLoop, step: float) -> Plant:
    """The model that a block sees if it acts every `step`.

    The fit holds each row's output until the next row. That delays an output that moved all the
    time by half a row, so the fitted dead time is that much too short. It is added back here, with
    any lag that was found in the running controller.
    """
    is_moving = in_control(loop.test).mean() > 0.5
    missing = max(_row_time(loop.test) - step, 0.0) / 2 if is_moving else 0.0
    missing += loop.recovered.lag if loop.recovered else 0.0
    if not missing:
        return fitted
    return Plant(
        with_delay(fitted, missing),
        time_unit=fitted.time_unit,
        units=fitted.units,
        uncertainty=fitted.uncertainty,
    )


def _row_time(test: PlantTest) -> float:
    return test.dt or float(np.median(np.diff(test.time)))


def _round(value: float | np.floating, digits: int) -> float:
    return float(f"{value:.{digits}g}")


class Trials:
    """The runs for one loop. The steps and their duration suit the `reference` controller."""

    def __init__(
        self, loop: InstalledLoop, fitted: Plant, reference: Controller, anti_windup: str | None
    ) -> None:
        self.loop = loop
        self.model = loop_model(fitted, loop, reference.dt)
        self._fitted = fitted
        self._reference = reference
        self._stated_anti_windup = anti_windup
        self.start, self.recorded = _recorded(loop.test, reference.dt)
        self._replays: dict[tuple[int, str], tuple[Controller, LoopRun]] = {}
        self.present: Controller | None = None
        if loop.present is not None:
            switch = (dialect_of(loop.block).switch or ())[:1]
            action = {name: loop.block.settings(reference)[name] for name in switch}
            self.present = loop.block.controller(self.model, **{**action, **loop.present})

    @cached_property
    def anti_windups(self) -> list[str]:
        """Those that the block may have: the stated one, or all that the record leaves open."""
        if self._stated_anti_windup or dialect_of(self.loop.block).is_preset:
            return [self._stated_anti_windup or "clamp"]
        if self.present is None or not self.saturates(self.recorded):
            return [*ANTI_WINDUPS]
        misses = {
            name: np.abs(self._replay(self.present, name).u - self.recorded.u).mean()
            for name in ANTI_WINDUPS
        }
        return [name for name, miss in misses.items() if miss <= MOST_MISFIT * min(misses.values())]

    def saturates(self, run: LoopRun) -> bool:
        low, high = self.loop.limits
        return bool((((run.u <= low) | (run.u >= high)) & run.automatic).any())

    def replays(self, controller: Controller) -> list[LoopRun]:
        """The record under this controller with each possible anti-windup, the best first."""
        return self._for_each_anti_windup(partial(self._replay, controller))

    def _for_each_anti_windup(self, run: Callable[[str], LoopRun]) -> list[LoopRun]:
        """The run with each possible anti-windup, the best first; only one if no limit is met."""
        first = run(self.anti_windups[0])
        others = self.anti_windups[1:] if self.saturates(first) else []
        return sorted([first, *map(run, others)], key=lambda trend: trend.iae)

    def _replay(self, controller: Controller, anti_windup: str) -> LoopRun:
        key = id(controller), anti_windup
        if key not in self._replays:
            model = loop_model(self._fitted, self.loop, self.recorded.dt)
            limits = BlockLimits(*self.loop.limits, anti_windup)
            run = replay(self.recorded, model, controller, limits, self._first_integral)
            self._replays[key] = controller, run  # held, so that its id is not reused
        return self._replays[key][1]

    @cached_property
    def _first_integral(self) -> float:
        """The integral term in the first row, where the proportional term need not be 0."""
        run, proportional = self.recorded, 0.0
        if self.present is not None:
            weight = self.present.settings.get("setpoint_weight", 1.0)
            proportional = self.present.settings["kc"] * weight * (run.r[0] - run.y[0])
        return float(np.clip(run.u[0] - proportional, *self.loop.limits))

    @cached_property
    def operating_point(self) -> tuple[float, float]:
        """The usual set point, and the output that holds it."""
        run = self.recorded
        rows = run.automatic if run.automatic.any() else ~run.automatic
        level = _round(float(np.quantile(run.r[rows], 0.5, method="lower")), 4)
        gain = self.model.dcgain()
        output = run.u[rows].mean() + (
            (level - run.y[rows].mean()) / gain if np.isfinite(gain) else 0
        )
        return level, float(np.clip(output, run.u.min(), run.u.max()))

    @cached_property
    def setpoint_step(self) -> float:
        """The record's least step, or else half its swing, towards where the output has room."""
        run = self.recorded
        moves = np.abs(np.diff(run.r)) * (run.automatic[1:] & run.automatic[:-1])
        steps = moves[moves > max(0.1 * np.ptp(run.r), np.median(np.abs(run.r - run.y)))]
        size = steps.min() if len(steps) else np.ptp(run.y) / 2
        return _round(size, 2) * self._direction * float(np.sign(self._reference.settings["kc"]))

    @cached_property
    def load_step(self) -> float:
        """A load that adds to the controller's output: a quarter of that one's recorded range."""
        return -self._direction * _round(np.ptp(self.recorded.u) / 4, 1)

    @property
    def _direction(self) -> float:
        """1 if the output has more room above its operating point than below, or else -1."""
        low, high = self.loop.limits
        return 1.0 if high - self.operating_point[1] >= self.operating_point[1] - low else -1.0

    @cached_property
    def duration(self) -> float:
        """A step test's length: for the reference to settle, and the present loop if it is near."""
        margin = margins(self.model, self._reference)
        crossover_time = float(margin.delay / np.radians(margin.phase))
        long = RESPONSE_TIMES * max(crossover_time, self._reference.settings["ti"])
        own = self._settling_time(self._reference, long)
        present = self._settling_time(self.present, long) if self.present else 0.0
        return _round(max(1.5 * own, min(1.2 * present, 4 * own)), 2)

    def _settling_time(self, controller: Controller, duration: float) -> float:
        runs = self._step_test(controller, duration, self.setpoint_step, 0.0)
        runs += self._step_test(controller, duration, 0.0, self.load_step)
        return min(max(map(settling_time, runs)), duration)

    def setpoint_tests(self, controller: Controller) -> list[LoopRun]:
        """The step with each possible anti-windup, the best first."""
        return self._step_test(controller, self.duration, self.setpoint_step, 0.0)

    def load_test(self, controller: Controller) -> LoopRun:
        return self._step_test(controller, self.duration, 0.0, self.load_step)[-1]

    def _step_test(
        self, controller: Controller, duration: float, step: float, load: float
    ) -> list[LoopRun]:
        dt = controller.dt * math.ceil(duration / STEP_TEST_POINTS / controller.dt)
        level, output = self.operating_point
        ones = np.ones(int(duration / dt) + 1)
        at_rest = LoopRun(dt, (level + step) * ones, level * ones, output * ones, ones > 0)
        model = loop_model(self._fitted, self.loop, dt)

        def run(anti_windup: str) -> LoopRun:
            limits = BlockLimits(*self.loop.limits, anti_windup)
            return replay(at_rest, model, controller, limits, output, load)

        return self._for_each_anti_windup(run)


def expected_iae(runs: list[LoopRun]) -> float:
    """Halfway between the best and the worst, which is least far off whichever comes true."""
    return (runs[0].iae + runs[-1].iae) / 2


def overshoot(runs: list[LoopRun]) -> float:
    """The largest after a step in the set point, as a share of the step."""
    return max(0.0, *(float(np.max((run.y - run.r) / (run.r[0] - run.y[0]))) for run in runs))


def settling_time(run: LoopRun) -> float:
    """When the error has fallen for good to `SETTLING_BAND` of its step, or else of its peak."""
    error = np.abs(run.r - run.y)
    last = np.flatnonzero(error > SETTLING_BAND * (error[0] or error.max())).max(initial=0)
    return np.inf if last > SETTLED_BY * len(error) else float((last + 1) * run.dt)


def _recorded(test: PlantTest, scan: float) -> tuple[float, LoopRun]:
    """The time at which the replayed part starts, and that part at even steps.

    A few lost readings are the historian's, so the block runs on through them. After a longer gap
    or a spell in manual it takes over from the first recorded row, without a bump.
    """
    row = _row_time(test)
    is_controlled = in_control(test)
    error = np.cumsum(np.where(is_controlled, np.abs(setpoint_of(test) - test.y), 0.0))
    ends = latest_samples(test.time, test.time + MOST_STEPS * row, 0.0)
    first = int(np.argmax(error[ends] - np.append(0.0, error[:-1])))
    rows = round((test.time[ends[first]] - test.time[first]) / row)
    substeps = int(np.clip(min(round(row / scan), MOST_STEPS / max(rows, 1)), 1, MOST_SUBSTEPS))
    dt = row / substeps
    time = test.time[first] + dt * np.arange(rows * substeps + 1)

    is_read = np.isfinite(test.y)
    read_at = test.time[is_read]
    is_bridged = np.diff(read_at, append=read_at[-1]) <= LONGEST_BRIDGE * row
    is_followed = is_controlled[is_read] & is_bridged
    is_replayed = is_followed & np.append(True, is_followed[:-1])
    reading = np.maximum(latest_samples(read_at, time, dt / 2), 0)
    in_force = latest_samples(test.time, time, dt / 2)
    y = np.interp(time, read_at, test.y[is_read])
    setpoint = setpoint_of(test)[in_force]
    r = np.where(is_followed[reading] & np.isfinite(setpoint), setpoint, y)
    u = test.u[in_force]
    if substeps > 1:  # the output moves between the rows, but kicks when the set point steps
        following = np.minimum(in_force + 1, len(test) - 1)
        is_smooth = setpoint_of(test)[following] == setpoint_of(test)[in_force]
        u = np.where(is_smooth, np.interp(time, test.time, test.u), u)
    return float(time[0]), LoopRun(dt, r, y, u, is_replayed[reading])
