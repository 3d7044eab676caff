"""The stepping interface that every controller offers through ``start``."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats
from .._numerics.network import Network
from .._numerics.stepper import Stepper
from .limits import Limits, input_bounds


class Running(ABC):
    """A controller in operation: call `step` once per sample. Made by a controller's ``start``."""

    def __init__(
        self, shape: tuple[int, int, int], u0: ArrayLike, y0: ArrayLike, limits: Limits | None
    ) -> None:
        p, m, _ = self._shape = shape
        self._u0 = self._u = checks.per_signal("u0", u0, m, "input")
        self._y0 = checks.per_signal("y0", y0, p, "output")
        self._bounds = None if limits is None else input_bounds(limits, m)
        if self._bounds and (self._bounds.clip(self._u0, self._u0) != self._u0).any():
            raise ValueError(f"u0={checks.show(u0)} is outside {limits}. Start inside the limits.")

    def step(
        self,
        r: ArrayLike,
        y: ArrayLike,
        *,
        applied: ArrayLike | None = None,
        d: ArrayLike | None = None,
    ) -> float | Floats:
        """Take a measurement and return the input to hold until the next one.

        Parameters
        ----------
        r, y : float or array
            Set points and measurements, in the units of ``y0``. One set point may stand for all.
        applied : float or array, optional
            The input that really acted over the last sample, if it was not the one returned.
        d : float or array, optional
            Measured disturbances, as deviations, for a controller with feedforward.

        Returns
        -------
        float or array
            The input, in the units of ``u0``; a float if there is only one.

        Notes
        -----
        A call that raises leaves the controller as it was.
        """
        p, m, nd = self._shape
        if d is not None and not nd:
            raise ValueError("d is given, but the controller was designed without feedforward.")
        setpoint = checks.per_signal("r", r, p, "output")
        measured = _reading("y", y, p, "output")
        load = np.zeros(nd) if d is None else _reading("d", d, nd, "disturbance")
        previous = self._u if applied is None else _reading("applied", applied, m, "input")
        move = self._move(setpoint - self._y0, measured - self._y0, load, previous - self._u0)
        u = self._u0 + move
        self._u = u if self._bounds is None else self._bounds.clip(u, previous)
        return float(self._u[0]) if m == 1 else self._u.copy()

    @abstractmethod
    def _move(self, r: Floats, y: Floats, d: Floats, previous: Floats) -> Floats:
        """Advance one sample and return the wanted input. All signals are deviations."""


class LinearRunning(Running):
    """Runs a law from ``[r, y, d, applied u]`` to u."""

    def __init__(
        self, law: Network, noutputs: int, u0: ArrayLike, y0: ArrayLike, limits: Limits | None
    ) -> None:
        m = law.noutputs
        super().__init__((noutputs, m, law.ninputs - 2 * noutputs - m), u0, y0, limits)
        self._stepper = Stepper(law)
        self._own_effect = np.linalg.inv(np.eye(m) - self._stepper.direct[:, -m:])
        self._pending: Floats | None = None

    def _move(self, r: Floats, y: Floats, d: Floats, previous: Floats) -> Floats:
        self._catch_up(previous)
        self._pending = np.concatenate([r, y, d, np.zeros_like(previous)])
        return self._own_effect @ self._stepper.output(self._pending)

    def _catch_up(self, previous: Floats) -> None:
        # A sample is closed only at the next step, when the input that acted in it is known.
        if self._pending is not None:
            self._pending[-len(previous) :] = previous
            self._stepper.advance(self._pending)
            self._pending = None

    def _measurement_with(self, direct: Floats, r: Floats, y: Floats, d: Floats) -> Floats:
        """The measurement ``y + direct u`` that agrees with the u it will cause."""
        p, m, _ = self._shape
        self._catch_up(self._u - self._u0)
        signals = np.concatenate([r - self._y0, y - self._y0, d, np.zeros(m)])
        free = self._own_effect @ self._stepper.output(signals)
        slope = self._own_effect @ self._stepper.direct[:, p : 2 * p]
        return y + direct @ np.linalg.solve(np.eye(m) - slope @ direct, free)


def _reading(name: str, value: ArrayLike, size: int, kind: str) -> Floats:
    array = np.atleast_1d(checks.real_array(name, value))
    if array.shape != (size,):
        raise ValueError(f"{name}={checks.show(value)} must hold one value per {kind} ({size}).")
    return array
