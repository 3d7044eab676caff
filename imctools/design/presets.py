"""A first tuning of each method for any model, for comparisons that are asked for by name."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..analysis.margins import margins
from ..controller.controller import Controller
from ..errors import DesignError, DesignWarning
from ..models.sampled_model import sample_model
from .dmc import dmc
from .imc import imc
from .mac import mac_lqc
from .pid import cancelling_pi
from .pid_rules import simc
from .predictive_imc import predictive_imc
from .smith import smith_predictor

MOVES = 4
MAX_HORIZON = 1500


def preset(method: str, model: Any, dt: float, ms: float) -> Controller:
    """The method with one knob turned down, by factors of 1.5, until its peak S is within `ms`."""
    if method == "imc":
        return imc(model, dt, ms=ms)
    if method == "simc":
        return simc(model).discrete(dt)
    build, failure = _knob(method, model, dt), None
    for slowness in 1.5 ** np.arange(25):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DesignWarning)
                controller = build(slowness)
        except DesignError as error:
            failure = error
            continue
        if margins(model, controller).ms <= ms:
            return controller
        failure = None
    raise failure or DesignError(f"No setting that was tried has a peak sensitivity within {ms:g}.")


def _knob(method: str, model: Any, dt: float) -> Callable[[float], Controller]:
    sampled = sample_model(model, dt)
    rows, columns = sampled.scales
    options: dict[str, Any] = {
        "horizon": int(np.clip(sampled.span / 2, 10, MAX_HORIZON)),
        "moves": MOVES,
    }
    knobs: dict[str, Callable[[float], Controller]] = {
        "predictive_imc": lambda k: predictive_imc(
            model,
            dt,
            output_weight=rows,
            input_weight=0.03 / columns,
            alpha=np.exp(-1 / k),
            **options,
        ),
        "dmc": lambda k: dmc(
            model, dt, output_weight=rows, move_weight=0.1 * k / columns, **options
        ),
        "mac_lqc": lambda k: mac_lqc(
            model, dt, input_weight=0.03 / k / columns, alpha=np.exp(-1 / k)
        ),
        "smith": lambda k: smith_predictor(model, cancelling_pi(model, dt, detune=k), dt),
    }
    return knobs[method]


METHODS = ("imc", "predictive_imc", "dmc", "mac_lqc", "smith", "simc")
