"""Refuse weights that cannot hold a known model, and find some that can."""

import numpy as np

from .._network import wiring
from .._network.circle import count_modes
from ..controller.structure import feedback_form
from ..errors import DesignError
from ..models.sampled_model import SampledModel
from .law import PredictorParameters, Weights, characteristic, law_network
from .polynomials import Ratio, constant, is_stable

CANCELLED_RTOL = 1e-9  # a sum this small beside its terms is zero
MAX_MAGNIFICATION = 1e10  # of y by the predictor; past it rounding decides the loop's stability
ADVICE_RADII = (0.8, 0.95, 0.99, 1.0)  # advice is the best damped of these that can be had


def offset_free_weight(ratio: Ratio, p: Ratio, q: Ratio) -> float:
    """The constant R with which the model's output settles at its set point."""
    if abs(ratio.num.sum()) <= CANCELLED_RTOL * np.abs(ratio.num).sum():
        raise DesignError(
            "model has a zero at z = 1: its input has no steady-state effect, so no controller "
            "can hold a set point. Check its gain, or choose another input."
        )
    return p.gain + q.gain * float(ratio.den.sum() / ratio.num.sum())


def require_stable_weights(ratio: Ratio, weights: Weights, shown: str) -> None:
    """Refuse weights for which ``P B + Q A`` is not stable. `shown` is Q as the user gave it."""
    p, q = weights.p, weights.q
    poles = characteristic(ratio, p, q)
    if abs(poles[0]) > CANCELLED_RTOL * abs(q.num[0]) and is_stable(poles):
        return
    if q.num.any():
        cause = "the closed loop's poles, the zeros of P B + Q A, are not all inside"
    elif is_stable(p.num):
        cause = "the law inverts the model, which is nonminimum phase: it has a zero on or outside"
    else:
        raise DesignError(
            "output_weight has a zero on or outside the unit circle, and with input_weight=0 its "
            "zeros are the closed loop's poles. Move them inside."
        )
    raise DesignError(
        f"With input_weight={shown} the loop cannot be stable at this dt: {cause} the unit "
        f"circle. {_advice(ratio, p)}"
    )


def _advice(ratio: Ratio, p: Ratio) -> str:
    """Suggest a constant Q: from 1/16 to 256 times the size of ``P B``, the model's sign first."""
    size = np.abs(np.convolve(p.num, ratio.num)).sum() / np.abs(p.den).sum()
    sign = np.sign(ratio.num.sum() * p.gain)
    tried = [
        float(f"{side * size * 2 ** (k / 2):.2g}") for side in (sign, -sign) for k in range(-8, 17)
    ]
    stable = [q for q in tried if is_stable(characteristic(ratio, p, constant(q)))]
    for radius in ADVICE_RADII:
        for q in stable:
            if is_stable(characteristic(ratio, p, constant(q)), radius):
                return (
                    f"Use input_weight={q:g}, with which setpoint_weight="
                    f"{offset_free_weight(ratio, p, constant(q)):.6g} (the default) leaves no "
                    "offset; or use imc."
                )
    return (
        "No constant input_weight was found that helps. Put a lead in output_weight, try "
        "another dt, or use imc."
    )


def require_stable_loop(
    model: SampledModel, delay: int, parameters: PredictorParameters, weights: Weights
) -> None:
    """Check the law as it was computed, against the model as it was given."""
    if np.abs(parameters.f).sum() < MAX_MAGNIFICATION * np.abs(weights.p.num).sum():
        law = law_network(parameters, weights, parameters.g[0] + weights.q.num[0])
        beyond, on, _ = count_modes(wiring.close_loop(model.network, feedback_form(law, 1)))
        if not (beyond or on):
            return
    raise DesignError(
        f"The law does not stabilize its own model: predicting {delay} samples ahead magnifies "
        "rounding too much. An unstable model needs a dead time that is short beside its time "
        "constant; for a stable one use a longer dt."
    )
