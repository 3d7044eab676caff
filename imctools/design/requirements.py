"""What a model must satisfy before a design is tried, each explained in the plant's terms."""

import numpy as np

from .._numerics.arrays import Complexes, Floats
from ..errors import DesignError
from ..models.sampled_model import SampledModel

SINGULAR_RTOL = 1e-9  # a gain this weak beside the model's others is no gain


def require_stable(model: SampledModel, method: str, instead: str) -> None:
    """Refuse a model with an integrator or an unstable pole."""
    if len(model.lasting_poles):
        raise DesignError(
            f"{method} needs a stable model, and this one has "
            f"{describe_poles(model.lasting_poles, model.dt)}. {instead}"
        )


def describe_poles(poles: Complexes, dt: float) -> str:
    """The worst of a model's lasting poles, in continuous time."""
    worst = poles[np.argmax(np.abs(poles))]
    if abs(worst - 1) < 1e-6:
        return "an integrator"
    rate = np.log(worst) / dt
    kind = "an unstable" if abs(worst) > 1 + 1e-6 else "an undamped"
    return f"{kind} pole at s = {rate.real if not rate.imag else rate:.4g}"


def require_full_gain(model: SampledModel) -> None:
    """Refuse a model in which some outputs, or some inputs, have no lasting effect."""
    (p, m), (rows, columns) = model.shape, model.scales
    _, u, y = model.steady_states
    left, values, right = np.linalg.svd(rows[:, None] * y, full_matrices=False)
    if values[-1] > SINGULAR_RTOL * max(values[0], 1.0):
        return
    if p <= m:
        cause = f"no input has a lasting effect on {_mix(left[:, -1], model.outputs)}"
    else:
        cause = f"{_mix(u @ right[-1] / columns, model.inputs)} has no lasting effect on any output"
    raise DesignError(
        f"The model's steady-state gain is singular (it has a zero at z = 1): {cause}. No "
        "controller can then remove offset. Check the gains, or choose other inputs or outputs."
    )


def _mix(direction: Floats, labels: list[str]) -> str:
    names = [repr(label) for label, size in zip(labels, direction, strict=True) if abs(size) > 1e-3]
    return names[0] if len(names) == 1 else f"a combination of {' and '.join(names)}"
