"""The criteria by which a stable loop is too fragile for a real plant.

Every design function warns by them, and `review` calls the same loops a problem:

================  ====================================================================
margins           The disk margin at the plant's inputs is below 0.2.
dead time         It is unstable with dead times up to 25 % off, together or singly.
gain              It is unstable with the gains of the inputs up to 20 % off.
ill-conditioning  Those errors of gain raise the scaled peak of S above 10.
================  ====================================================================

None of the criteria depends on the signals' units.
"""

from functools import cached_property

import numpy as np

from .._network.realize import modes
from .._numerics.arrays import Floats, equilibrate
from .._numerics.grids import corner_frequencies, frequency_grid
from .._numerics.norms import two_norms
from ..models.convert import SystemLike
from ..models.loop import Loop, connect
from .closed_loop import ClosedLoopResponse
from .loops import relative_gains
from .margins import Margins
from .tolerance import (
    DelayChanges,
    Instability,
    LoopOnGrid,
    gain_directions,
    gain_instability,
    has_radius_below,
)

DELAY_ERROR = 0.25  # a transport delay changes this much with the throughput
GAIN_ERROR = 0.2  # valves and flow loops are commonly this far off
GOOD_PEAK = 2.01  # the usual limit of 2, with room for a design that aims at it
GOOD_DISK = 0.4  # a gain margin of 1.5, or a phase margin of 23 degrees
LEAST_DISK = 0.2  # a gain margin of 1.22, or a phase margin of 11 degrees
WORST_PEAK = 10.0  # of S under errors of gain; a disturbance is then amplified tenfold
LARGE_RGA = 3.0  # above it, a peak that errors of gain cause is put down to the conditioning
QUICK_LIMIT = 0.88  # of a small-gain bound; below it the disk margin is above LEAST_DISK too
QUICK_PEAK = QUICK_LIMIT * WORST_PEAK
QUICK_SAMPLES = 100  # the quick grid follows the turns of a dead time up to this long


class Fragility:
    """The criteria for one loop, by default on a grid that resolves every closed-loop pole."""

    def __init__(self, loop: Loop, grid: LoopOnGrid | None = None) -> None:
        self.loop = loop
        self._grid = grid

    @cached_property
    def response(self) -> ClosedLoopResponse:
        return ClosedLoopResponse(self.loop)

    @cached_property
    def margins(self) -> Margins:
        return Margins(self.response)

    @cached_property
    def grid(self) -> LoopOnGrid:
        if self._grid is not None:
            return self._grid
        omega = self.response.omega
        if not self.loop.dt:  # one element can have gain left where the whole loop has none
            omega = np.union1d(omega, omega[-1] * np.geomspace(1, 1e3, 600))
        return LoopOnGrid(self.loop, omega)

    @cached_property
    def crossover(self) -> int:
        """The point of the grid at which the slowest loop stops following its set point."""
        controlled = min(self.grid.G.shape[1:])
        slowest = np.sort(np.abs(np.linalg.eigvals(self.grid.S)), axis=1)[:, controlled - 1]
        return int(np.argmax(slowest > min(0.5, 0.99 * slowest.max())))

    @cached_property
    def scales(self) -> tuple[Floats, Floats]:
        """Factors for the outputs and inputs that take their units out of the plant."""
        return equilibrate(np.abs(self.grid.G[self.crossover]))

    def scaled_peak(self, rows: Floats, gains: Floats | float = 1.0) -> float:
        """The peak of S with these factors on the outputs, and `gains` on the plant's inputs."""
        L = (self.grid.G * gains) @ self.grid.C * rows[:, None] / rows
        return float(two_norms(np.linalg.inv(np.eye(len(rows)) + L)).max())

    @cached_property
    def peak(self) -> float:
        """The peak sensitivity in scaled outputs."""
        return self.margins.ms if len(self.loop.outputs) == 1 else self.scaled_peak(self.scales[0])

    @cached_property
    def largest_rga(self) -> float:
        """The largest relative gain, at rest or at the crossover."""
        try:
            return max(np.abs(relative_gains(self.grid.G[k])).max() for k in (0, self.crossover))
        except ValueError:  # the plant is singular
            return np.inf

    @cached_property
    def _gain_directions(self) -> Floats:
        return gain_directions(self.grid.G[self.crossover] * np.outer(*self.scales))

    @cached_property
    def gain_instability(self) -> Instability | None:
        return gain_instability(self.grid, self._gain_directions, GAIN_ERROR)

    @cached_property
    def peak_with_gain_errors(self) -> float:
        """The largest scaled peak of S with the inputs' gains off; infinite if it is unstable."""
        if self.gain_instability:
            return np.inf
        corners = 1 + GAIN_ERROR * self._gain_directions
        return max(self.scaled_peak(self.scales[0], gains) for gains in corners)

    @cached_property
    def delay_changes(self) -> DelayChanges:
        return DelayChanges(self.grid, DELAY_ERROR)

    def margins_problem(self) -> str:
        """Why the margins are a problem; like the three that follow, empty if all is well."""
        disk = self.margins.disk_all
        if disk >= LEAST_DISK or (
            np.min(self.margins.disk) >= GOOD_DISK and self.peak <= GOOD_PEAK
        ):
            return ""
        return f"The peak sensitivity is {self.peak:.3g}, and the disk margin only {disk:.2g}."

    def dead_time_problem(self) -> str:
        instability = self.delay_changes.instability()
        return instability.describe("shorter", "longer") if instability else ""

    def gain_problem(self) -> str:
        return self.gain_instability.describe("lower", "higher") if self.gain_instability else ""

    def conditioning_problem(self, worst_peak: float = WORST_PEAK) -> str:
        if self.largest_rga <= LARGE_RGA or self.peak_with_gain_errors <= max(
            worst_peak, 2 * self.peak
        ):
            return ""
        return (
            f"The plant is ill-conditioned, and errors of {100 * GAIN_ERROR:g} % in the gains of "
            f"its inputs raise the peak sensitivity above {worst_peak:g}."
        )


def problems(plant: SystemLike, controller: SystemLike, *, stable: bool = False) -> list[str]:
    """A sentence on each thing that `review` would call a problem in this loop.

    Most sound loops pass each criterion with room to spare on one fixed grid, and only the others
    are judged exactly. Pass ``stable=True`` for a loop known to be so, to save counting its poles.
    """
    loop = connect(plant, controller)
    exact = Fragility(loop)
    try:
        if not stable and not exact.margins.stable:
            return [f"The loop is {exact.margins.verdict}."]
        grid = LoopOnGrid(loop, _quick_grid(loop))
        quick = Fragility(loop, grid)
        is_resolved = grid.refine()
        through_errors = GAIN_ERROR * abs(grid.CS @ grid.G)  # the loop gain that the errors see
        passes_small_gain = is_resolved and has_radius_below(through_errors, QUICK_LIMIT).all()
        found = [] if passes_small_gain else [exact.margins_problem(), exact.gain_problem()]
        if not (passes_small_gain and quick.delay_changes.passes_quick_check(QUICK_LIMIT)):
            found.append(exact.dead_time_problem())
        if min(grid.G.shape[1:]) > 1:
            added = GAIN_ERROR * abs(grid.S @ grid.G) @ abs(grid.CS)  # to S, to first order
            hardly_changes_S = has_radius_below(added, WORST_PEAK / 2).all()
            is_cleared = passes_small_gain and (
                hardly_changes_S or not quick.conditioning_problem(QUICK_PEAK)
            )
            if not is_cleared:
                found.append(exact.conditioning_problem())
    except ValueError as error:
        return [f"Its robustness cannot be judged. {error}"]
    return [sentence for sentence in found if sentence]


def _quick_grid(loop: Loop) -> Floats:
    """A grid round the plant's lags, dead times and resonances, which is never long."""
    source = loop.source
    poles = modes(source.keep_edges(source.delay == 0))
    delays = source.delay[source.delay > 0]
    if source.discrete:
        poles = np.log(poles[poles != 0] + 0j) / loop.dt
        delays = delays * loop.dt
    rates = corner_frequencies(poles, delays)
    high = np.pi / loop.dt if loop.dt else 1e3 * max(rates, default=1.0)
    low = min(rates.min(initial=np.inf), high / 30) / 10
    if loop.dt:  # sampling folds the resonances below the Nyquist frequency
        poles = poles.real + 1j * np.angle(np.exp(1j * poles.imag * loop.dt)) / loop.dt
    delay = min(delays.max(initial=0.0), QUICK_SAMPLES * loop.dt)
    return frequency_grid(low, high, delay=delay, poles=poles, per_decade=50, per_turn=8)
