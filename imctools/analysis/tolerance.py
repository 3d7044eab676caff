"""How far the gains and dead times of a plant may change before a stable loop goes unstable.

A change D of the plant multiplies the characteristic function by ``det(I + D C S)``. The loop is
stable all along a path of changes if that ratio has no zero at any frequency. It can have one
only where a small-gain bound on ``D C S`` fails, so only those frequencies are searched.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from .._network.evaluate import Evaluator
from .._network.network import Network
from .._network.retime import arrival, states_as_delays
from .._numerics.arrays import Bools, Complexes, Floats
from .._numerics.grids import boundary_points
from ..models.convert import Names
from ..models.delay_system import wrap
from ..models.loop import Loop
from ..models.plant_set import PlantSet
from ..models.uncertainty import Uncertainty

SUSPECT_LIMIT = 0.6  # of the small-gain bound; a frequency above it is searched
OVERSTATEMENT = 1.01  # of each change, so that the search's grid errs on the safe side
QUICK_OVERSTATEMENT = 1.06  # the same for the quick search, with its few aliases
PHASE_STEP = 0.2  # radians from one changed dead time to the next; a chord is then 0.5 % short
QUICK_PHASE_STEP = 0.7  # a chord is then 6 % short
BATCH_STEPS = 8  # changes that are looked at in one go, and the fewest on a path
MAX_STEPS = 64  # by then a dead time has turned twice, and has met whatever gain there is
REFINEMENTS = 4  # each makes a grid four times finer
STEEP_LOG_CHANGE = 0.25  # a larger relative change between two frequencies may hide a peak
NEGLIGIBLE_GAIN = 0.1  # far below the 0.5 at which a change of dead time can destabilize
LOW_GAIN = 0.5  # of the open loop, which keeps the closed loop's below 1
ALIASES = np.arange(-3, 3)  # behind a lag, those left out carry a few percent of a change

Differences = Callable[[Floats, Bools], Complexes]  # D, (changes, suspect frequencies, p, m)


class Instability(NamedTuple):
    """A relative `change` by which the loop has gone unstable, and the `subject` that changes."""

    change: float
    subject: str

    def describe(self, less: str, more: str) -> str:
        size = f"{100 * abs(self.change):.2g} % {more if self.change > 0 else less}"
        return f"The loop goes unstable before {self.subject} is {size}."


class LoopOnGrid:
    """A loop's `G`, `C`, `S` and `CS` at `omega`, each ``(frequencies, rows, columns)``."""

    def __init__(self, loop: Loop, omega: Floats) -> None:
        self.loop = loop
        self._evaluators = Evaluator(loop.plant), Evaluator(loop.controller)
        self._evaluate(omega)

    def _evaluate(self, omega: Floats) -> None:
        points = boundary_points(omega, self.loop.dt)
        G, C = (evaluator.response(points) for evaluator in self._evaluators)
        finite = np.isfinite(G.sum(axis=(1, 2)) + C.sum(axis=(1, 2)))  # not at an undamped pole
        self.omega = omega[finite]
        self.G, self.C = G[finite], C[finite]
        self.S = np.linalg.inv(np.eye(G.shape[1]) + self.G @ self.C)
        self.CS = self.C @ self.S

    def refine(self) -> bool:
        """Add frequencies on the flanks of sharp peaks. False if that does not resolve them."""
        for _ in range(REFINEMENTS):
            steep = self._is_steep(self.CS)
            if steep.any():  # under a low, smooth open-loop gain that is only a dead time's ripple
                is_low = has_radius_below(np.abs(self.G) @ np.abs(self.C), LOW_GAIN)
                steep &= self._is_steep(self.C) | ~(is_low[1:] & is_low[:-1])
            if not steep.any():
                return True
            split = np.flatnonzero(_with_neighbours(steep))
            inner = np.linspace(self.omega[split], self.omega[split + 1], 5)[1:-1]
            self._evaluate(np.union1d(self.omega, inner))
        return False

    def _is_steep(self, back: Complexes) -> Bools:
        """Marks the intervals over which the gain through `G` and `back` changes much."""
        size = np.abs(self.G * back.transpose(0, 2, 1)).sum(axis=(1, 2))  # has no units
        return np.abs(np.diff(np.log(size + NEGLIGIBLE_GAIN))) > STEEP_LOG_CHANGE


def gain_directions(gain: Complexes) -> Floats:
    """Signs for errors in the inputs: all corners of up to four, and the weakest direction."""
    m = gain.shape[1]
    signs = np.array(list(product([1.0, -1.0], repeat=min(m, 4))))[:, np.arange(m) % 4]
    if m <= 4:
        return signs
    weakest = np.linalg.svd(gain)[2][-1]
    return np.vstack([signs, np.outer([1, -1], np.sign(weakest.real))])


def gain_instability(grid: LoopOnGrid, directions: Floats, most: float) -> Instability | None:
    """The least error in the inputs' gains, along one of the `directions`, that destabilizes."""
    T = grid.CS @ grid.G
    suspect = _suspects(most * np.abs(T), SUSPECT_LIMIT)
    if not suspect.any():
        return None
    loci = OVERSTATEMENT * np.linalg.eigvals(T[suspect] * directions[:, None, None, :])

    def ratios(changes: Floats) -> Complexes:
        return np.prod(1 + np.multiply.outer(changes, loci), axis=3)

    zero = _first_zero(ratios, most * np.arange(1, 21) / 20, suspect, grid.loop.dt)
    if zero is None:
        return None
    change = zero[0]
    signs = directions[zero[1]]
    if not np.ptp(signs):
        return Instability(change * signs[0], "the plant's gain")
    raised = ", ".join(np.array(grid.loop.inputs)[signs > 0])
    return Instability(change, f"the gain at {raised}, with the others as much lower,")


class DelayChanges:
    """Changes of the plant's dead times by up to the share `most`, together and one at a time."""

    def __init__(self, grid: LoopOnGrid, most: float) -> None:
        self._grid = grid
        self._most = most
        self._source = grid.loop.source
        self._dt = grid.loop.dt
        self.dead_times: Floats
        if self._source.discrete:  # the hold's own sample is no dead time
            samples, _ = _arrivals(states_as_delays(self._source))
            self.dead_times = np.maximum(samples - 1, 0) * self._dt
            has_inner = False
        else:
            self.dead_times, has_inner = _arrivals(self._source)
        # With a recycle or parallel paths, an element has more delays than its dead time.
        delay = self._source.delay
        self.inner_delays = np.unique(delay[delay > 0]) if has_inner else np.zeros(0)
        self._longest = max(self.dead_times.max(), self.inner_delays.sum())

    @cached_property
    def _single_delays(self) -> dict[str, Bools]:
        """The elements that each single dead time acts on, which are one, a column or a row."""
        inputs, outputs = self._grid.loop.inputs, self._grid.loop.outputs
        rows, columns = np.indices(self.dead_times.shape)
        groups = {
            f"from {inputs[j]} to {outputs[i]}": (rows == i) & (columns == j)
            for i, j in np.ndindex(rows.shape)
        }
        if not np.ptp(self.dead_times, axis=0).any():
            groups |= {f"of the input {u}": columns == j for j, u in enumerate(inputs)}
        if not np.ptp(self.dead_times, axis=1).any():
            groups |= {f"of the output {y}": rows == i for i, y in enumerate(outputs)}
        return groups

    @cached_property
    def _bound(self) -> Floats:
        """A bound on each element of ``D C S``."""
        omega = self._grid.omega
        size = np.abs(self._grid.G)
        if len(self.inner_delays):  # their peaks move in frequency, by less than an octave
            from_here_on = np.maximum.accumulate(size[::-1])[::-1]
            highest = from_here_on[np.searchsorted(omega, omega / 2)]
            return np.asarray(2 * highest @ np.abs(self._grid.CS))
        change = self._most * self.dead_times
        if self._dt:
            # A sampled element can jump by a whole sample, and a fraction of one can fill in the
            # dip that its gain has near the Nyquist frequency.
            change = np.ceil(change / self._dt) * self._dt
            high = omega * self._dt > 1
            size[high] = np.maximum(size[high], size[np.searchsorted(omega, omega[high] / 2)])
        turn = np.minimum(omega[:, None, None] * change, np.pi)
        return (2 * np.sin(turn / 2) * size) @ np.abs(self._grid.CS)

    def instability(self) -> Instability | None:
        """The least change, either way, that destabilizes the loop."""
        suspect = _suspects(self._bound, SUSPECT_LIMIT)
        if not suspect.any():
            return None
        steps = self._steps(suspect, PHASE_STEP)
        zero = self._search(self._differences, OVERSTATEMENT, steps, suspect)
        if zero is None:
            return None
        change, path = zero
        several = np.count_nonzero(self.dead_times) > 1 or len(self.inner_delays) > 1
        subjects = [
            *(f"the delay of {delay:.4g}" for delay in self.inner_delays),
            "every dead time" if several else "the dead time",
            *(f"the dead time {where}" for where in self._single_delays),
        ]
        return Instability(change, subjects[path])

    def passes_quick_check(self, limit: float) -> bool:
        """True if the bound stays below `limit`, or a coarse search finds room to spare."""
        suspect = _suspects(self._bound, limit)
        if not suspect.any():
            return True
        spacing = np.diff(self._grid.omega, prepend=0.0)[suspect].max()
        if spacing * self._longest > 2 * QUICK_PHASE_STEP:
            return False
        steps = self._steps(suspect, QUICK_PHASE_STEP)
        differences: Differences = self._differences
        if steps == BATCH_STEPS and not self._source.discrete and not len(self.inner_delays):
            differences = self._aliased_differences
        return self._search(differences, QUICK_OVERSTATEMENT, steps, suspect) is None

    def _steps(self, suspect: Bools, phase_step: float) -> int:
        turn = self._most * self._longest * self._grid.omega[suspect][-1]
        return int(np.clip(turn / phase_step, BATCH_STEPS, MAX_STEPS))

    def _search(
        self, differences: Differences, overstatement: float, steps: int, suspect: Bools
    ) -> tuple[float, int] | None:
        """The first zero either way. The paths: each inner delay, all together, each alone."""

        def ratios(changes: Floats) -> Complexes:
            found = []
            for delay in self.inner_delays:
                D = self._rebuilt(changes, suspect, self._source.delay == delay)
                found.append(self._ratios(overstatement * D, suspect)[:, :1])
            found.append(self._ratios(overstatement * differences(changes, suspect), suspect))
            if self._source.has_delay_loop and not self._source.discrete:
                found[-1] = found[-1][:, :1]  # its elements cannot change apart
            return np.concatenate(found, axis=1)

        longer = self._most * np.arange(1, steps + 1) / steps
        zeros = [_first_zero(ratios, changes, suspect, self._dt) for changes in (longer, -longer)]
        return min(filter(None, zeros), key=lambda zero: abs(zero[0]), default=None)

    @cached_property
    def _plants(self) -> PlantSet:
        model = wrap(self._source, self._dt if self._source.discrete else 0, Names())
        return PlantSet(model, Uncertainty(delay=1, together=True), self._dt)

    def _differences(self, changes: Floats, suspect: Bools) -> Complexes:
        """D for each relative change of all the dead times."""
        if len(self.inner_delays):
            return self._rebuilt(changes, suspect, self._source.delay > 0)
        changed = self._plants.responses(changes[:, None], self._grid.omega[suspect])
        return changed - self._grid.G[suspect]

    def _rebuilt(self, changes: Floats, suspect: Bools, edges: Bools) -> Complexes:
        """D for each relative change of the delays on the marked `edges` of the plant's graph."""
        source = self._source
        plants = [replace(source, delay=source.delay * (1 + k * edges)) for k in (0, *changes)]
        G = np.array([self._aliases(plant, suspect)[1].sum(axis=1) for plant in plants])
        return np.asarray(G[1:] - G[0])

    def _aliased_differences(self, changes: Floats, suspect: Bools) -> Complexes:
        """A quick stand-in for `_differences`, for `changes` that are multiples of the first."""
        omega, aliases = self._aliases(self._source, suspect)
        step = np.exp(-1j * np.multiply.outer(omega, changes[0] * self.dead_times))
        turns = np.cumprod(np.broadcast_to(step, (len(changes), *step.shape)), axis=0)
        return np.asarray((aliases * turns).sum(axis=2) - aliases.sum(axis=1))

    def _aliases(self, plant: Network, suspect: Bools) -> tuple[Floats, Complexes]:
        """The frequencies that sampling folds onto each one, and the held plant's response there.

        The sampled plant's response is their sum. A continuous loop has just the one.
        """
        omega = self._grid.omega[suspect, None]
        hold = np.ones(omega.shape, complex)
        if self._dt:
            omega = omega + 2 * np.pi / self._dt * ALIASES
            hold = (1 - np.exp(-1j * omega * self._dt)) / (1j * omega * self._dt)
        G = Evaluator(plant).response(1j * omega.ravel())
        return omega, G.reshape(*omega.shape, *G.shape[1:]) * hold[:, :, None, None]

    def _ratios(self, D: Complexes, suspect: Bools) -> Complexes:
        """``(changes, paths, frequencies)``: for all of D, and then for each dead time alone."""
        CS = self._grid.CS[suspect]
        if D.shape[2:] == (1, 1):
            return 1 + (D * CS).reshape(len(D), 1, -1)
        together = np.linalg.det(np.eye(D.shape[2]) + D @ CS)
        # Each of the other changes has rank 1, so its determinant is 1 plus a trace.
        terms = (D * CS.transpose(0, 2, 1)).reshape(*together.shape, -1)
        alone = 1 + terms @ np.reshape([*self._single_delays.values()], (-1, terms.shape[2])).T
        return np.dstack([together, alone]).transpose(0, 2, 1)


def _first_zero(
    ratios: Callable[[Floats], Complexes], changes: Floats, suspect: Bools, dt: float
) -> tuple[float, int] | None:
    """The first of the `changes` by which a ratio has had a zero, and the path that it is on.

    `ratios` gives ``(changes, paths, suspect frequencies)``. Two frequencies and two changes span
    a cell, which holds a zero if the ratio winds round the origin along its edges. So a window of
    instability is found even if it lies between two of the changes.
    """
    index = np.flatnonzero(suspect)
    adjacent = np.diff(index) == 1
    # The ratio is real at rest and at the Nyquist frequency, where real poles cross.
    real = np.isin(index, [0, len(suspect) - 1] if dt else [0])
    last: Complexes | float = 1.0
    for start in range(0, len(changes), BATCH_STEPS):
        values = ratios(changes[start : start + BATCH_STEPS])
        values = np.insert(values, 0, last, axis=0)
        along = np.angle(values[..., 1:] * values[..., :-1].conj())
        across = np.angle(values[1:] * values[:-1].conj())
        winding = np.diff(along, axis=0) - np.diff(across, axis=2)
        crossed = ((np.abs(winding) > np.pi) & adjacent).any(axis=2)
        crossed |= (values[1:, :, real].real <= 0).any(axis=2)
        if crossed.any():
            step, path = np.argwhere(crossed)[0]
            return float(changes[start + step]), int(path)
        last = values[-1]
    return None


def _arrivals(net: Network) -> tuple[Floats, bool]:
    """The least delay from each input to each output, and whether any path has another."""
    least = np.zeros((net.noutputs, net.ninputs))
    has_other = False
    for j in net.inputs:
        lengths = np.where((net.src < net.ninputs) & (net.src != j), np.inf, net.delay)
        time = arrival(net, lengths)
        by_edge = time[net.src] + lengths
        has_other |= bool((np.isfinite(by_edge) & (by_edge > time[net.dst] * (1 + 1e-9))).any())
        least[:, j] = np.nan_to_num(time[net.outputs], posinf=0.0)
    return least, has_other


def has_radius_below(sizes: Floats, limit: float) -> Bools:
    """Marks the non-negative matrices A whose spectral radius is below `limit`.

    That is so exactly when ``(limit I - A) x = 1`` has a positive solution.
    """
    n = sizes.shape[1]
    if n == 1 or not np.isfinite(sizes).all():
        return np.asarray(sizes.sum(axis=(1, 2)) < limit)
    x = np.linalg.solve(limit * np.eye(n) - sizes, np.ones((len(sizes), n, 1)))
    return np.asarray((x > 0).all(axis=(1, 2)))


def _suspects(bound: Floats, limit: float) -> Bools:
    """Marks the frequencies at which the small-gain `bound` fails, and their neighbours."""
    return _with_neighbours(~has_radius_below(bound, limit))


def _with_neighbours(marked: Bools) -> Bools:
    return np.convolve(marked, np.ones(3), "same") > 0
