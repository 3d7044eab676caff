"""What a model must satisfy before a design is tried, each explained in the plant's terms."""

import numpy as np

from .._numerics import checks
from .._numerics.arrays import Bools, Complexes, Floats
from .._numerics.binding import PerSignal, bind
from .._numerics.boundary import NEAR_CIRCLE_RADIUS, UNSTABLE_RADIUS
from .._numerics.modal import invariant_subspace
from ..errors import DesignError
from ..models.sampled_model import SampledModel

SINGULAR_RTOL = 1e-9  # a scaled gain this weak is no gain
HIDDEN_RTOL = 1e-12  # a mode that shows this faintly is shown by rounding alone
NAMED_SHARE = 1e-3  # a signal with less of a unit direction is left out of a message
LEAST_MS = 1.01  # S tends to 1 at high frequency, and any loop that acts passes that


def peak_bound(ms: float) -> float:
    """A user's bound on the peak sensitivity."""
    bound = checks.number("ms", ms)
    if bound < LEAST_MS:
        raise ValueError(f"ms={bound:g} is out of any loop's reach. Usual values are 1.2 to 2.")
    return bound


def output_weights(weight: PerSignal | None, model: SampledModel) -> Floats:
    """A user's positive weight on each output; 1 if it is not given."""
    values = bind("output_weight", weight, model.outputs, "output", default=1.0)
    if values.min() <= 0:
        raise ValueError(
            f"output_weight={checks.show(weight)} must be positive. "
            "To leave an output uncontrolled, index it out of the model."
        )
    return values


def is_integrator(poles: Complexes) -> Bools:
    """Marks the discrete poles that are at z = 1 but for rounding."""
    return np.abs(poles - 1) < UNSTABLE_RADIUS - 1


def require_stable(model: SampledModel, method: str, instead: str) -> None:
    """Refuse a model with an integrator or an unstable pole."""
    if len(model.nondecaying_poles):
        raise DesignError(
            f"{method} needs a stable model, and this one has "
            f"{describe_poles(model.nondecaying_poles, model.dt)}. {instead}"
        )


def describe_poles(poles: Complexes, dt: float) -> str:
    """The worst of a model's non-decaying poles, in words and in continuous time."""
    worst = poles[np.argmax(np.abs(poles))]
    if is_integrator(worst):
        return "an integrator"
    s = np.log(worst) / dt
    kind = "an unstable" if abs(worst) > UNSTABLE_RADIUS else "an undamped"
    return f"{kind} pole at s = {s if s.imag else s.real:.4g}"


def require_full_gain(model: SampledModel) -> None:
    """Refuse a model in which some outputs, or some inputs, have no steady-state effect."""
    if len(model.nondecaying_poles):
        require_no_hidden_pole(model)
    rows, columns = model.scales
    _, u, y = model.steady_states
    left, values, right = np.linalg.svd(rows[:, None] * y, full_matrices=False)
    if values[-1] > SINGULAR_RTOL * max(values[0], 1.0):
        return
    if len(rows) <= len(columns):
        cause = f"no input has a steady-state effect on {_in_words(left[:, -1], model.outputs)}"
    else:
        idle = _in_words(u @ right[-1] / columns, model.inputs)
        cause = f"{idle} has no steady-state effect on any output"
    raise DesignError(
        f"The model's steady-state gain is singular (it has a zero at z = 1): {cause}. No "
        "controller can then remove offset. Check the gains, or choose other inputs or outputs."
    )


def require_no_hidden_pole(model: SampledModel) -> None:
    """Hautus's tests of stabilizability and detectability, on the modes that do not decay."""
    system = model.delay_free.scaled(*model.scales)
    for side, fault in ((system.transpose(), "no input reaches"), (system, "no output shows")):
        V, M = invariant_subspace(side.A, lambda pole: abs(pole) > NEAR_CIRCLE_RADIUS)
        seen = side.C @ V / (np.abs(side.C).max() or 1.0)
        for pole in model.nondecaying_poles:
            if np.linalg.matrix_rank([*(M - pole * np.eye(len(M))), *seen], HIDDEN_RTOL) < len(M):
                raise DesignError(
                    f"The model has {describe_poles(np.array([pole]), model.dt)} that {fault}, so "
                    "no controller can stabilize it. Either a zero cancels it, or the elements "
                    "with that pole have a singular matrix of gains, as two levels do that always "
                    "rise together. If they are one state, write the model in state space."
                )


def _in_words(direction: Floats, labels: list[str]) -> str:
    names = [repr(labels[k]) for k in np.flatnonzero(np.abs(direction) > NAMED_SHARE)]
    return names[0] if len(names) == 1 else f"a combination of {' and '.join(names)}"
