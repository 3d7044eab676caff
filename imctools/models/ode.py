"""Integrate a nonlinear plant while its input is held."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from .._numerics import checks
from .._numerics.arrays import Floats
from .nonlinear import Equations, NonlinearPlant, UndefinedError

DEFAULT_RTOL = 1e-9  # the errors of a thousand samples then still leave six digits
DEFAULT_ATOL = 1e-12  # the same for a state of size 1e-3
RTOL_RANGE = 1e-13, 1e-2  # from the least that SciPy's solvers accept, to one that means little
MAX_EVALUATIONS = 100_000  # per method and hold; a smooth plant takes about a hundred
RECENT_EVALUATIONS = 100  # a NaN met longer ago than this is not why the solver stopped

Trajectory = Callable[[float], Floats]


class Tolerance(NamedTuple):
    """The error allowed in each state over one step of the solver: ``atol + rtol |x|``."""

    rtol: float
    atol: Floats


def tolerance(rtol: float, atol: object, states: int) -> Tolerance:
    """Check the user's tolerances."""
    relative = checks.positive("rtol", rtol)
    absolute = checks.per_signal("atol", atol, states, "state")
    if not RTOL_RANGE[0] <= relative <= RTOL_RANGE[1]:
        raise ValueError(f"rtol={relative:g} must be from {RTOL_RANGE[0]:g} to {RTOL_RANGE[1]:g}.")
    if (absolute <= 0).any():
        raise ValueError(f"atol={checks.show(atol)} must be positive: a state may pass through 0.")
    return Tolerance(relative, absolute)


class _GiveUp(Exception):
    """Stops a solver from inside the function that it integrates."""


def integrate(
    plant: NonlinearPlant, start: float, duration: float, x: Floats, u: Floats, allowed: Tolerance
) -> Trajectory:
    """The state as a function of the time since `start`, from 0 to `duration`.

    LSODA is quick and changes to a stiff method by itself, but it cannot step back from a trial
    point outside the plant's domain. Radau can, so it takes over where LSODA fails. Counting
    time from `start` keeps a fast transient resolved late in a long run.
    """
    options = {"dense_output": True, "rtol": allowed.rtol, "atol": allowed.atol}
    for method in ("LSODA", "Radau"):
        rate = _Rate(plant, start, u, can_retreat=method == "Radau")
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module=r"scipy\.")  # failure is in the result
                result = solve_ivp(rate, (0.0, duration), x, method, **options)
        except _GiveUp as error:
            cause = str(error)
        except ValueError:
            if rate.undefined is None:
                raise
            cause = ""  # the solver's linear algebra met the NaN
        else:
            if result.success and np.isfinite(result.y).all():
                return result.sol
            cause = "the solver's step shrank to nothing"
    if rate.undefined is not None:
        raise rate.undefined
    raise ValueError(
        f"The plant cannot be integrated past t={start + rate.time:g}, where "
        f"x={checks.show(rate.state)} and u={checks.show(u)}: {cause}. If a state escapes to "
        "infinity, check the loop's stability or give limits. If the equations switch back and "
        "forth, smooth the switch. Otherwise raise rtol or atol."
    )


class _Rate:
    """The plant's derivative, with a budget and a memory of where it was last asked for."""

    def __init__(self, plant: NonlinearPlant, start: float, u: Floats, can_retreat: bool) -> None:
        self._update = Equations(plant).update
        self._start = start
        self._u = u
        self._can_retreat = can_retreat
        self._calls = self._undefined_at = 0
        self.time = 0.0
        self.state = plant.x0
        self.undefined: UndefinedError | None = None

    def __call__(self, t: float, x: Floats) -> Floats:
        self._calls += 1
        if self._calls > MAX_EVALUATIONS:
            raise _GiveUp(f"one sample took more than {MAX_EVALUATIONS:,} evaluations")
        if not np.isfinite(x).all():  # the solver is working with a NaN that it was given
            return np.full(len(x), np.nan)
        if self._calls > self._undefined_at + RECENT_EVALUATIONS:
            self.undefined = None
        self.time, self.state = t, x
        try:
            return self._update(self._start + t, x, self._u)
        except UndefinedError as error:
            if not self._can_retreat:
                raise _GiveUp from error
            self.undefined = error
            self._undefined_at = self._calls
            return np.full(len(x), np.nan)
