"""Choose an inverse that is fast, well damped at the inputs and smooth between samples."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._network.evaluate import Evaluator
from ..._numerics.arrays import Floats
from ...analysis.damping import Ripple, variation_ratio, zigzag
from ...errors import DesignError
from ...factorization.advance import first_response
from ...factorization.factors import RESIDUAL_WARNING
from ...models.sampled_model import SampledModel
from ..filters import to_alpha, to_samples
from .candidate import FilteredInverse, FilterOptions, diagonal, optimal

# An inverse is accepted if, after a step in each set point, it keeps within these limits.
MAX_VARIATION = 4.5  # an input's total variation over its peak; two kicks give 4, and 5 is ringing
MAX_ZIGZAG = 0.3  # of an input, as `zigzag` measures it; a pole of Q at -0.2 gives this much
MAX_RIPPLE = 0.03  # of an output between samples, as a share of the step
MAX_KICK = 30.0  # the largest input, over the one that a sinusoid at the loop's bandwidth needs
MAX_OPPOSITION = 2.5  # of spare inputs; errors of 40 % in the elements could then destabilize

MOST_ZEROS = 12  # each one that is decoupled slows every output, and adds a state per output
UNEVEN_SCALE_RATIO = 2.0  # the ratio of the outputs' scales above which a peak of S depends on them
UNITS_PENALTY = 1.5  # a loop that uneven units slow by more gets weights for each set point
MOST_STATES = 3000  # in the copies of the model that those weights take
BANDWIDTH_STEP = 1.5  # from one regularized inverse to the next
MISSES_MS = "no filter reaches the bound on the peak sensitivity"


class InverseSearch:
    """The search among the inverses of one model, for the user's output `weight` if any."""

    def __init__(self, model: SampledModel, options: FilterOptions, weight: Floats | None) -> None:
        p, m = model.shape
        self._model = model
        self._options = options
        self._ripple = Ripple(model)
        self._has_default_weight = weight is None
        # With too few inputs the weights decide the steady state, so the user's units must rule.
        default = np.ones(p) if p > m else model.scales[0]
        self._weight = default if weight is None else weight

    def fastest(self) -> tuple[FilteredInverse, str]:
        """The exact inverse if it is well damped, or else the least regularized one that is.

        The reason for the choice comes with it, as a sentence.
        """
        p, m = self._model.shape
        why = f"the model has {m} input(s) for {p} output(s)"
        if p == m:
            try:
                exact = diagonal(self._model, self._options, MOST_ZEROS)
                objection = self._objection(exact)
                if objection is None:
                    return exact, "The exact inverse is well damped, so the loops are decoupled."
                why = f"with the exact inverse {objection}"
            except DesignError as error:
                why = str(error).rstrip(".")
        return self._regularized(), f"The inverse is regularized because {why}."

    def more_cautious(
        self, design: FilteredInverse, reason: str
    ) -> Iterator[tuple[FilteredInverse, str]]:
        """Designs to try in place of a fragile one, the least changed first.

        A slower filter buys delay margin. It does not help an ill-conditioned plant, whose weak
        direction must be inverted less, and a move weight does that.
        """
        for share in (0.1, 0.25, 0.6):
            alpha = to_alpha(to_samples(design.alpha) + share * design.mean_delay)
            slower = replace(design, options=replace(self._options, alpha=alpha))
            yield slower, f"{reason} The filter is slower than ms needs, for robustness."
        least = design.settings.get("move_weight", 0.0)
        larger = (moves for moves in self._move_weights() if (moves > least).all())
        for moves in islice(larger, 1, None, 2):
            with suppress(DesignError):
                candidate = optimal(self._model, self._options, self._weight, moves)
                if self._objection(candidate) is None:
                    yield candidate, "The inverse is regularized because a faster one is fragile."

    def _regularized(self) -> FilteredInverse:
        """The fastest acceptable least-squares inverse, with allowance for uneven output units."""
        p, m = self._model.shape
        rows = self._model.scales[0]
        if (
            self._options.alpha is not None
            or p > m
            or rows.max() <= UNEVEN_SCALE_RATIO * rows.min()
        ):
            return self._least_regularized()
        scaled = self._least_regularized(output_scales=rows)
        plain = replace(scaled, output_scales=None)
        may_weigh_each_setpoint = (
            self._has_default_weight and p * len(self._model.delay_free.A) <= MOST_STATES
        )
        if not may_weigh_each_setpoint or plain.mean_delay <= UNITS_PENALTY * scaled.mean_delay:
            return plain
        # A coupling that is mild in scaled units can be huge in the user's, where only a slow
        # filter would hide it. It is cheaper to weigh that coupling down, set point by set point.
        ratio = rows / rows[:, None]
        per_setpoint = rows[:, None] * np.where(ratio > 1, 3 * np.sqrt(ratio), 1)
        return min(plain, self._least_regularized(per_setpoint), key=lambda one: one.mean_delay)

    def _least_regularized(
        self, per_setpoint: Floats | None = None, output_scales: Floats | None = None
    ) -> FilteredInverse:
        """The first candidate without an objection, or else the first that is nearly the best."""
        tried = []
        for moves in self._move_weights():
            try:
                candidate = optimal(self._model, self._options, self._weight, moves, per_setpoint)
                candidate = replace(candidate, output_scales=output_scales)
                objection = self._objection(candidate)
            except DesignError as error:
                failure = error
                continue
            if objection is None:
                return candidate
            tried.append((candidate, objection))
        if not tried:
            raise failure
        damped = [candidate for candidate, objection in tried if objection == MISSES_MS]
        if damped:
            return next(one for one in damped if one.ms <= 1.05 * min(c.ms for c in damped))
        least = min(candidate.variation for candidate, _ in tried)
        return next(one for one, _ in tried if one.variation <= max(1.1 * least, MAX_VARIATION))

    def _move_weights(self) -> Iterator[Floats]:
        """Weights that put the inverse's bandwidth lower and lower, from above the delay's."""
        model = self._model
        delay = max(float(first_response(model)[1].mean()), 1.0)
        # An unstable pole leaves no margin to spend on a slow inverse.
        angle = min((16 if model.is_unstable else 4) / delay, 2.5)
        size = 0.0
        while angle > 0.5 / model.settling_samples:
            gain = np.exp(np.mean(np.log(self._singular_values(angle, self._weight) + 1e-300)))
            size = max(gain / (2 * np.sin(angle / 2)), BANDWIDTH_STEP * size)
            yield size / model.scales[1]
            angle /= BANDWIDTH_STEP

    def _singular_values(self, angle: float, weight: Floats) -> Floats:
        response = self._model.evaluator.response(np.exp([1j * angle]))[0]
        return np.linalg.svd(response * np.outer(weight, self._model.scales[1]), compute_uv=False)

    def _objection(self, candidate: FilteredInverse) -> str | None:
        """The first limit that a candidate breaks, in words; None if it is acceptable."""
        model = self._model
        info = candidate.info
        if info.get("residual", 0.0) > RESIDUAL_WARNING:
            return "rounding spoils the decoupling"
        rows = model.scales[0]
        u = candidate.input_steps
        ratio = candidate.variation
        if not ratio <= MAX_VARIATION:
            return f"an input rings (its total variation is {ratio:.3g} times its peak or more)"
        if zigzag(u) > MAX_ZIGZAG:
            return "an input rings from sample to sample"
        # Set points also move together, and kicks that cancel then leave the echoes to dominate.
        # That alone does not rule out a decoupling that costs no delay and no zero.
        costs_nothing = info.get("imbalance") == 0 and not any(map(len, info["zeros"]))
        together = np.einsum("ijk,lj->ilk", u, np.vander([1.0, -1.0], len(rows)))
        if not costs_nothing and variation_ratio(together) > MAX_VARIATION:
            return "an input rings when the set points move together"
        # An inverse response or a fast resonance strays between samples after any move at all, so
        # the yardstick is a plain step: to the inputs' final values, or else to their largest.
        k = np.abs(u).max(axis=(0, 1)).argmax() if len(model.nondecaying_poles) else -1
        ripple = self._ripple(u)
        if ripple > MAX_RIPPLE and ripple > MAX_RIPPLE + self._ripple(
            u[..., [k]] * np.ones_like(u)
        ):
            return f"the outputs ripple between samples by {ripple:.0%} of the step"
        weakest = self._singular_values(1 / max(candidate.mean_delay, 1.0), rows)[-1]
        kick = np.abs(u / rows[:, None]).max() / max(1 / weakest, np.abs(u[..., -1] / rows).max())
        if kick > MAX_KICK:
            return f"an input kicks {kick:.3g} times as hard as the loop's speed needs"
        opposition = self._opposition(candidate) if len(u) > len(rows) else 1.0
        if opposition > MAX_OPPOSITION:
            return f"spare inputs oppose each other {opposition:.3g} times as hard as at rest"
        return MISSES_MS if candidate.misses_ms and not model.is_unstable else None

    def _opposition(self, candidate: FilteredInverse) -> float:
        """The peak of the spectral radius of ``|G| |Q|``, over its value at low frequency.

        Relative errors in the elements of one over that radius may destabilize the loop.
        """
        z = np.exp(1j * np.geomspace(1e-3 / self._model.settling_samples, 3.1, 120))
        G, Q = self._model.evaluator.response(z), Evaluator(candidate.q).response(z)
        radii = np.abs(np.linalg.eigvals(np.abs(G) @ np.abs(Q))).max(axis=1)
        return float(radii.max() / radii[0])
