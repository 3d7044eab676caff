"""The steady-state step: where to go when limits and set points cannot all be met."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from .._numerics.arrays import Bools, Floats

HOLD = 1e5  # the weight of what earlier ranks have settled, beside 1 for the present one


@dataclass(frozen=True, eq=False)
class Ranks:
    """The order in which wishes are met, the lowest rank first; inf where there is no wish.

    `gain` is the steady-state gain, or the slope per sample for an integrating output, and
    `rows` weighs the outputs within a rank.
    """

    gain: Floats
    integrating: Bools
    rows: Floats
    limit_rank: Floats
    setpoint_rank: Floats
    target_rank: Floats

    def solve(
        self,
        final: Floats,
        setpoint: Floats,
        y_range: tuple[Floats, Floats],
        du_range: tuple[Floats, Floats],
        du_target: Floats,
        columns: Floats,
    ) -> Floats:
        """The lasting change of the inputs, given where the outputs end up without one.

        Each rank's violations are made least in squares while earlier ranks keep what they
        reached. Integrating outputs must first come to rest. Of what is left, the least change.
        """
        m = len(columns)
        gain, still = self.rows[:, None] * self.gain * columns, self.integrating
        size = np.where(still, np.linalg.norm(gain, axis=1), 1.0)
        gain, scale = gain / size[:, None], self.rows / size
        wanted, aim = (
            scale * (np.where(still, 0.0, setpoint) - final),
            np.nan_to_num(du_target) / columns,
        )
        matrix = np.vstack([gain, gain, np.eye(m), np.eye(m)])
        low, high = (
            np.concatenate([scale * (end - final), wanted, aim, np.zeros(m)]) for end in y_range
        )
        limited = np.isfinite(y_range).any(axis=0) & ~still
        rank = np.concatenate(
            [
                np.where(limited, self.limit_rank, np.inf),
                np.where(still, -np.inf, self.setpoint_rank),
                np.where(np.isnan(du_target), np.inf, self.target_rank),
                np.full(m, np.finfo(float).max),
            ]
        )
        for present in np.unique(rank[rank < np.inf]):
            used = rank <= present
            weight = np.where(rank[used] < present, HOLD, 1.0)
            change = _least_violation(
                matrix[used], low[used], high[used], weight, np.array(du_range) / columns
            )
            reached, now = matrix @ change, rank == present
            is_point = now & (low == high)
            low = np.where(is_point, reached, np.where(now, np.minimum(low, reached), low))
            high = np.where(is_point, reached, np.where(now, np.maximum(high, reached), high))
        return change * columns


def _least_violation(
    matrix: Floats, low: Floats, high: Floats, weight: Floats, box: Floats
) -> Floats:
    """The x in a box for which ``matrix x`` is nearest to its ranges."""
    ranged, free = low < high, box[0] < box[1]
    x = np.where(free, 0.0, box[0])
    A = np.hstack([matrix[:, free], -np.eye(len(low))[:, ranged]]) * weight[:, None]
    b = (np.where(ranged, 0.0, low) - matrix @ x) * weight
    if A.size:
        ends = np.append(box[0, free], low[ranged]), np.append(box[1, free], high[ranged])
        x[free] = lsq_linear(A, b, ends, method="bvls", tol=1e-15, max_iter=50 * A.shape[1]).x[
            : free.sum()
        ]
    return x
