"""Whether a record supports a richer description of an output, or a simpler one will do."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtri

from .._numerics.arrays import Floats
from .noise import Noise
from .output_error import Solution, decompose

FALSE_ALARM = 5e-4  # the chance that noise alone earns a richer description
FAINT, MATTERS, EXACT = 0.1, 1e-3, 1e-6  # changes of the fitted output, beside its spread
# What a richer description may leave of the squared error:
WORTHWHILE, PLAIN, DECISIVE, OVERWHELMING = 0.98, 0.8, 0.5, 0.02


def merit(solution: Solution) -> float:
    """The squared error, with a handicap if a step before the record explains all the response.

    That is how a delayed, unseen step can stand in for a recorded one whose reading is noisy.
    """
    paths = range(len(solution.paths))
    is_unseen = solution.start.level and all(contribution(solution, j).std() < FAINT for j in paths)
    return solution.cost / PLAIN if is_unseen else solution.cost


def simplest(
    candidates: Sequence[Solution], earns: Callable[[Solution, Solution], bool]
) -> Solution:
    """The first candidate that no later one earns the place of."""
    return next(
        simple
        for k, simple in enumerate(candidates)
        if not any(
            2 * rich.unknowns < len(rich.residual) and earns(rich, simple)
            for rich in candidates[k + 1 :]
        )
    )


def beats(rich: Solution, simple: Solution, tries: int = 1) -> bool:
    """True if `rich` fits better than its own noise, colour and all, can in so many tries."""
    if simple.cost - rich.cost <= EXACT**2 * len(rich.residual):
        return False
    return _surprise(simple, rich.noise) - _surprise(rich, rich.noise) > _chance(
        rich, simple, tries
    )


def earns_form(rich: Solution, simple: Solution) -> bool:
    """True if the richer dynamics are real, and either large enough to matter or all there is."""
    matters = simple.cost - rich.cost > MATTERS**2 * len(rich.residual)
    share = WORTHWHILE if matters else OVERWHELMING
    return merit(rich) < share * merit(simple) and beats(rich, simple)


def earns_start(rich: Solution, simple: Solution) -> bool:
    """True if the record shows the unrest at its start that `rich` allows for.

    Beside a few steps, an unseen earlier one can pose as a second lag and take half the gain with
    it. There the unrest must show before the first recorded move, or explain nearly everything.
    """
    record, rows = rich.record, len(rich.residual)
    if not record.is_sparse or rich.cost < OVERWHELMING * simple.cost:
        least = _chance(rich, simple) * rich.cost / rows + EXACT**2 * rows
        return rich.cost < min(PLAIN * simple.cost, simple.cost - least) or beats(rich, simple)
    still = record.time <= min(np.min(one.steps, initial=np.inf) for one in record.moves)
    was, now = (still * (one.residual - one.residual[still].mean()) for one in (simple, rich))
    change = was - now
    noise = _chance(rich, simple) * rich.noise.covariance(change).item()
    is_shown = (was @ was - now @ now) * (change @ change) > noise
    return bool(is_shown) and not rich.start.skip and beats(rich, simple)


def earns_drift(rich: Solution, simple: Solution) -> bool:
    """True if a steady ramp is most of what was left, and neither slow noise nor a slow lag."""
    return rich.cost < DECISIVE * simple.cost and beats(rich, simple) and earns_start(rich, simple)


def is_lost(solution: Solution, j: int, noise: Noise) -> bool:
    """True if noise could explain what input `j` contributes."""
    part = contribution(solution, j)
    if part.std() < EXACT:
        return True
    others = [block for k, block in enumerate(solution.blocks) if k != j]
    basis = decompose(np.vstack([*others, solution.baselines]))[0]
    own = part - basis @ part @ basis
    tries = 1 if solution.paths[j].borrowed else len(part)  # the search tried every delay
    return bool((own @ own) ** 2 <= chdtri(1, FALSE_ALARM / tries) * noise.covariance(own).item())


def contribution(solution: Solution, j: int) -> Floats:
    """What the recorded moves of input `j` add to the output."""
    terms = solution.paths[j].form.gains
    return np.asarray(solution.weights[j][:terms] @ solution.blocks[j][:terms])


def by_effect(solution: Solution) -> list[int]:
    """The inputs, from the one that moves the output most."""
    return sorted(range(len(solution.paths)), key=lambda j: -contribution(solution, j).std())


def _chance(rich: Solution, simple: Solution, tries: int = 1) -> float:
    return float(chdtri(max(rich.unknowns - simple.unknowns, 1), FALSE_ALARM / tries))


def _surprise(solution: Solution, noise: Noise) -> float:
    """Minus twice the log-likelihood under this noise, after one more step of the parameters."""
    basis = decompose(noise.whitened(solution.jacobian()))[0]
    residual = noise.whitened(solution.residual)
    return float(np.sum(np.square(residual - basis @ residual @ basis)))
