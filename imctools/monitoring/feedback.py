"""The controller that was running, and the loop that it closes around a fitted process."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import TINY, Bools, Complexes, Floats
from .box_jenkins import LAG, MINOR_LAG, SHIFT, process_response

LAGS = 3  # of each signal's moves: two for a PID, and one for a filter or a late logger


@dataclass(frozen=True)
class Feedback:
    """An ARX model of the controller, with q the shift back by one sample::

        (1 - q)(1 - pole q) u = integral (r - y) - (1 - q) polynomial(q) y + terms in r + residual

    It has no settings, only a frequency response, and so it fits any record: block means, a
    filtered measurement, or a law that is no PID. `running_pid` recovers a block's settings.

    `explained` is the partial R^2 of r and y: the share that they explain of what the output's own
    past does not. `residual` has one value a sample, and is 0 where the output is on a limit.
    """

    integral: float
    polynomial: Floats
    pole: float
    explained: float
    residual: Floats

    @classmethod
    def of(cls, r: Floats, y: Floats, u: Floats, is_free: Bools) -> "Feedback":
        """Fit the law to the samples at which the output `is_free` of its limits."""
        move, last_move, _ = _lagged_moves(u)
        own_past = [last_move, np.ones(len(move))]
        regressors = np.array([(r - y)[LAGS:], *_lagged_moves(-y), *_lagged_moves(r), *own_past]).T
        usable = np.convolve(is_free, np.ones(LAGS + 1), "valid") == LAGS + 1
        if usable.sum() < 3 * regressors.shape[1]:
            usable[:] = True
        kept = usable
        for _ in range(2):  # the second time without outliers, such as unrecorded set-point steps
            gains = np.linalg.lstsq(regressors[kept], move[kept], rcond=1e-8)[0]
            residual = np.where(usable, move - regressors @ gains, 0.0)
            kept = usable & (np.abs(residual) <= np.quantile(np.abs(residual[usable]), 0.98))
        # A smooth output is predicted by its last move, even if it belongs to another loop.
        past = regressors[kept, -len(own_past) :]
        unforeseen = move[kept] - past @ np.linalg.lstsq(past, move[kept])[0]
        explained = 1 - np.mean(residual[kept] ** 2) / (np.mean(unforeseen**2) + TINY)
        return cls(
            integral=gains[0],
            polynomial=gains[1 : 1 + LAGS],
            pole=gains[-len(own_past)],
            explained=explained if np.ptp(move[kept]) else 0.0,
            residual=np.append(np.zeros(LAGS), residual),
        )

    def response(self, omega: Floats) -> Complexes:
        """From -y to u, at radians a sample."""
        q = np.exp(-1j * omega)
        law = self.integral / (1 - q) + np.polyval(self.polynomial[::-1], q)
        return law / (1 - self.pole * q)

    @property
    def action(self) -> float:
        """1 for reverse action (the output falls as the measurement rises), and -1 for direct."""
        # A reverse-acting PID has a phase between -90 and 45 degrees at low frequencies.
        slow = self.response(np.array(0.1))
        return 1.0 if slow.real > slow.imag else -1.0


def _lagged_moves(signal: Floats) -> list[Floats]:
    """The signal's change into each sample from the `LAGS`-th on, and the changes before that."""
    moves = np.diff(signal)
    return [moves[LAGS - 1 - lag : len(moves) - lag] for lag in range(LAGS)]


class LoopShape(NamedTuple):
    """The measures by which a tuning is judged. Times are in the record's samples."""

    ms: float  # the peak sensitivity; infinite if the loop is unstable
    crossover: float  # radians a sample
    dead_time: float  # the effective one: with half a sample for the hold, and half the minor lag
    lag: float  # the dominant time constant
    is_mostly_integral: bool  # the controller, at the crossover

    @classmethod
    def of(cls, x: Floats, feedback: Feedback, samples: int, stride: int) -> "LoopShape":
        """For the model `x` from the output times the action, fitted to means of `stride`."""
        omega = np.geomspace(0.3 / samples, np.pi, 600)
        law = feedback.action * feedback.response(omega)
        loop = law * process_response(x, omega)
        phase = np.unwrap(np.angle(1 + loop))
        # A stable loop's 1 + L starts between 0 and -180 degrees, and ends without a full turn.
        phase -= 2 * np.pi * (phase[0] > np.pi / 2)
        ms = 1 / np.abs(1 + loop).min() if abs(phase[-1]) < np.pi else np.inf
        crossing = np.argmax(np.abs(loop) < 1) if abs(loop[-1]) < 1 else -1
        minor, dominant = np.expm1(np.sort(x[[LAG, MINOR_LAG]]))
        dead_time = max(x[SHIFT] - 0.5, x[SHIFT] / 2) + minor / 2
        is_mostly_integral = bool(np.angle(law[crossing]) < -np.pi / 4)
        crossover = omega[crossing] / stride
        return cls(ms, crossover, dead_time * stride, dominant * stride, is_mostly_integral)
