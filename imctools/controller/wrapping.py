"""A running controller as a python-control system, whose functions must be pure."""

from functools import lru_cache
from typing import Any

import control as ct
import numpy as np

from .._numerics.arrays import Floats
from .._numerics.stepper import Stepper

# NaN has a meaning in some states, and python-control's state vector must not hold one.
MARKER = -1e300


def _read(run: Any) -> Floats:
    values = (getattr(run, name) for name in run._STATE)
    parts = [v.memory if isinstance(v, Stepper) else np.ravel(v) for v in values if v is not None]
    return np.nan_to_num(np.concatenate(parts).astype(float), nan=MARKER)


def _write(run: Any, state: Floats) -> None:
    state = np.where(state < MARKER / 2, np.nan, state)
    for name in run._STATE:
        value = getattr(run, name)
        if isinstance(value, Stepper):
            value.memory, state = np.split(state, [len(value.memory)])
        elif value is not None:
            part, state = np.split(state, [np.size(value)])
            setattr(
                run, name, part.reshape(value.shape) if np.ndim(value) else type(value)(part[0])
            )


def as_nlsys(run: Any, inputs: list[str], name: str | None) -> ct.NonlinearIOSystem:
    """Wrap a run, which is used up as scratch space.

    The state vector is the run's state after a leading flag. While the flag is zero the rest
    is ignored and the run's present state is used, so python-control's default start is right.
    """
    run._fix_state_size()
    start, p = _read(run), run._shape[0]

    @lru_cache(maxsize=8)  # python-control asks for the same output several times a sample
    def step(state: bytes, signals: bytes) -> tuple[Floats, Floats]:
        x, (r, y, d) = np.frombuffer(state), np.split(np.frombuffer(signals), [p, 2 * p])
        _write(run, x[1:] if x[0] else start)
        u = np.atleast_1d(run.step(r, y, d=d if len(d) else None))
        return np.append(1.0, _read(run)), u

    def part(k: int) -> Any:
        return lambda t, x, u, params: step(*(np.asarray(v, float).tobytes() for v in (x, u)))[
            k
        ].copy()

    return ct.nlsys(
        part(0),
        part(1),
        inputs=inputs,
        outputs=run._inputs,
        states=len(start) + 1,
        dt=run.dt,
        name=name,
    )
