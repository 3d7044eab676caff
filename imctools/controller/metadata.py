"""The keys and types of a controller's ``settings`` and ``info``.

Users see both as read-only mappings. A design fills in only the keys that apply to it, and its
own docstring says what they mean.
"""

from collections.abc import Mapping
from typing import Any, TypedDict

import control as ct

from .._numerics.arrays import Complexes, Floats, Ints
from ..models.convert import SystemLike


class DesignSettings(TypedDict, total=False):
    """The options of a design function, with those that it chose itself filled in."""

    # imc, and the filters and weights of the other methods
    factorization: str
    alpha: Floats
    filter_time: Floats
    filter_order: int
    load_filter: bool
    setpoint_time: Floats
    move_weight: Floats
    input_weight: Floats
    output_weight: Floats
    # The predictive methods
    horizon: int
    moves: int | list[int]
    terms: int | None
    diagonal_scale: float
    offset_compensation: bool
    preview: bool
    # Smith predictors
    primary: SystemLike
    decouple: bool
    # PID: a number for one loop, an array for several
    kc: float | Floats
    ti: float | Floats
    td: float | Floats
    tf: float | Floats
    setpoint_weight: float
    derivative_weight: float
    pairs: list[tuple[str, str]]
    gain: Floats
    phi: Floats


class LoopFigures(TypedDict):
    """The peak sensitivity, and the integrated absolute errors after unit steps."""

    ms: float
    setpoint_iae: float
    load_iae: float


class DesignInfo(TypedDict, total=False):
    """What a design found."""

    # imc
    reason: str
    ms: float
    filter_time: Floats
    variation: float
    delays: Ints
    imbalance: int
    zeros: list[Complexes]
    residual: float
    weights_per_setpoint: Floats
    causal_share: Floats
    # The predictive methods
    truncated: float
    minimum_phase_series: Floats
    spectral_factor: Floats
    # PID
    pid: ct.TransferFunction | list[ct.TransferFunction]
    block: Mapping[str, Any]
    block_settings: Mapping[str, float | str]
    figures: LoopFigures
    design_figures: LoopFigures
    feedforward: Mapping[str, Mapping[str, float]]  # each disturbance's lead-lag block
    swing: float  # of an averaging level loop
    # A self-tuner's law
    f: Floats
    g: Floats
    bias: float
    # tune
    asked: Mapping[str, Any]
    reached: Mapping[str, float]
    active: tuple[str, ...]
    filter_terms: int
    output_range: Floats
    input_range: Floats
