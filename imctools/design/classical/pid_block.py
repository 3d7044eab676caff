"""A plant's own PID block: from a controller to what is typed in, and back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

from ..._numerics import checks
from ...controller.controller import Controller
from ...controller.metadata import DesignInfo
from ...errors import DesignError, DesignWarning, warn
from ...models.convert import Names, SystemLike, names_of, plant_names_of
from ...models.delay_system import as_system
from ...models.plant import Units, units_of
from ...models.time_units import time_unit_of
from .block_settings import (
    BlockSettings,
    checked_values,
    law_of,
    own_settings,
    seconds_in,
    values_of,
    with_units,
)
from .pid import PID, Settings, digital_design, model_units, named
from .pid_forms import (
    DIALECTS,
    series_settings,
)

ACTS_ON = ("error", "measurement")
ALIKE_RTOL = 0.05  # a scan, a filter or a set-point weight that differs by less changes little


@dataclass(frozen=True, repr=False)
class PIDBlock:
    """The PID block of a control system: its equation, its scan, and how its settings are stated.

    Parameters
    ----------
    form : {"standard", "series", "parallel", "simple_pid", "arduino"}
        With the names of its settings:

        - "standard": ``gain (1 + 1 / (ti s) + td s / (tf s + 1))``, and ``action``.
        - "series": ``gain (1 + 1 / (ti s)) (td s + 1) / (tf s + 1)``, and ``action``.
        - "parallel": ``kp + ki / s + kd s / (tf s + 1)``, and ``action``.
        - "simple_pid", the Python package: ``Kp``, ``Ki`` and ``Kd``, which carry the sign.
        - "arduino", the Arduino PID library: ``Kp``, ``Ki``, ``Kd`` and ``Direction``.

        The action is "reverse" if the output falls when the measurement rises. The two presets
        are parallel, with no filter, and never scale by the ranges.
    scan : float
        The time between the block's executions, in seconds.
    pv_range, op_range : (low, high), optional
        The ranges of the measurement and the output, in the model's units. With both, the block
        works in percent of span: its gain is ``kc * PV span / OP span``. With neither, it works
        in engineering units.
    time_unit : {"s", "min", "h", "ms"}
        That of the block's settings.
    band : bool
        The block takes ``band``, the proportional band of ``100 / gain`` percent.
    repeats : bool
        The block takes ``repeats``, which is ``1 / ti``.
    filter_ratio : float, optional
        ``tf / td``: 0.1 by default, and 0 for a derivative with no filter.
    filter_time : float, optional
        In place of the ratio, a fixed tf in `time_unit`.
    proportional_on : "error", "measurement" or float
        A number from 0 to 1 is the share of the set point that the proportional term sees.
    derivative_on : {"measurement", "error"}

    Raises
    ------
    ValueError
        If the form is unknown, one range is missing, or an option does not apply to the form.

    See Also
    --------
    tune : With ``block=``, the best settings that this block can take.

    Notes
    -----
    The block is taken to put ``(1 - 1/z) / scan`` in place of s. Another rule moves the integral
    and the derivative by up to a scan, which matters only if the scan is near the loop's times.

    Examples
    --------
    >>> block = imt.PIDBlock(scan=1, pv_range=(0, 400), op_range=(0, 100), time_unit="min")
    >>> block.settings(imt.PID(0.5, 90))
    gain 2 %/%, ti 1.5 min, td 0 min; reverse action (the output falls when the PV rises)
    >>> block.controller(gain=2, ti=1.5, action="direct").pid
    PID(kc=-0.5, ti=90, td=0)
    """

    form: str = "standard"
    _: KW_ONLY
    scan: float
    pv_range: tuple[float, float] | None = None
    op_range: tuple[float, float] | None = None
    time_unit: str = "s"
    band: bool = False
    repeats: bool = False
    filter_ratio: float | None = None
    filter_time: float | None = None
    proportional_on: str | float = "error"
    derivative_on: str = "measurement"

    def __post_init__(self) -> None:
        if self.form not in [*DIALECTS]:
            raise ValueError(
                f"form={self.form!r} is unknown. Use one of {', '.join(DIALECTS)}. State any "
                "other maker's block by its form, its ranges and its time unit."
            )
        unit = time_unit_of(str(self.time_unit)) or self.time_unit
        vars(self).update(
            scan=checks.positive("scan", self.scan),
            pv_range=checked_range("pv_range", self.pv_range),
            op_range=checked_range("op_range", self.op_range),
            time_unit=checks.choice("time_unit", unit, ("s", "min", "h", "ms")),
            band=checks.flag("band", self.band),
            repeats=checks.flag("repeats", self.repeats),
            proportional_on=_checked_weight(self.proportional_on),
            derivative_on=checks.choice("derivative_on", self.derivative_on, ACTS_ON),
        )
        for name in ("filter_ratio", "filter_time"):
            if vars(self)[name] is not None:
                vars(self)[name] = checks.nonnegative(name, vars(self)[name])
        _check_options(self)

    def settings(
        self, controller: Controller | PID, model: SystemLike | None = None
    ) -> BlockSettings:
        """What to type into this block.

        Parameters
        ----------
        controller : Controller or PID
            One PID loop, in engineering units.
        model : system or fit, optional
            For the units of `controller`. One from `tune` or a tuning rule knows its own, and
            any other is taken to be in seconds.

        Returns
        -------
        dict
            By the block's own names. Printing it adds the units and the action.

        Raises
        ------
        DesignError
            If the controller is no PID, or is one that this form cannot hold.

        Warns
        -----
        DesignWarning
            If the block's scan, filter or set-point path makes it act unlike the controller.
        """
        pid = controller.pid if isinstance(controller, Controller) else controller
        if not isinstance(pid, PID):
            raise DesignError(
                "controller is not one PID loop, so a block cannot run it. Use "
                "tune(model, block=block) or nearest_pid, or give one of several loops as .pid[k]."
            )
        units = model_units(controller) if model is None else units_of(model)
        gain_unit = _gain_unit(
            plant_names_of(controller) if model is None else names_of(model), units
        )
        if isinstance(controller, Controller) and controller.info.get("block") == keywords_of(self):
            return with_units(self, controller.info["block_settings"], gain_unit)
        seconds = seconds_in(units.time or model_units(controller).time)
        values = values_of(self, own_form(self, pid), seconds)
        _warn_of_differences(self, controller, pid, values, seconds)
        return with_units(self, values, gain_unit)

    def controller(self, model: SystemLike | None = None, **settings: float | str) -> Controller:
        """The block's own discrete law with these settings, in engineering units.

        Parameters
        ----------
        model : system or fit, optional
            The controller takes its time unit and signal names. Without one it is in seconds.
        **settings
            By the block's own names. A term that is left out is off, and the action is reverse.

        Returns
        -------
        Controller
            At the block's scan, with its set-point path. Under limits its integral follows the
            applied output, which is one of several ways in which real blocks stop windup.

        Raises
        ------
        ValueError
            If a name is not one of the block's, or a value is one that it does not take.
        """
        if model is not None and not as_system("model", model).issiso():
            raise ValueError("model is not SISO, and a block is for one loop. Give model[i, j].")
        units = Units("s") if model is None else units_of(model)
        seconds = seconds_in(units.time)
        values = checked_values(self, settings)
        pid, weight, derivative_weight = law_of(self, own_settings(self, values, seconds), seconds)
        named(pid, Names() if model is None else names_of(model), units)
        is_on_error = weight == 1 and derivative_weight == 1
        dt = self.scan / seconds
        design = digital_design(pid, dt, None if is_on_error else weight, derivative_weight)
        info = DesignInfo(block=keywords_of(self), block_settings=values)
        return Controller(replace(design, info=design.info | info))

    def __repr__(self) -> str:
        given = [f"{key}={value!r}" for key, value in keywords_of(self).items() if key != "form"]
        return f"PIDBlock({self.form!r}, {', '.join(given)})"


def keywords_of(block: PIDBlock) -> dict[str, Any]:
    """The arguments that give this block again, without the defaults."""
    values = vars(block)
    given = {one.name: values[one.name] for one in fields(block) if values[one.name] != one.default}
    return {"form": block.form} | given


def own_form(block: PIDBlock, pid: PID) -> Settings:
    """The PID's gain and two times in the block's form: series, or else ideal."""
    if not pid.kc:
        raise DesignError("controller has the gain 0, so it has no action and no settings.")
    if block.form == "series":
        return series_settings(pid)
    if pid.td < 0:
        raise DesignError(
            f"{pid} is a PI behind a lag, and a block takes no negative derivative time. Use "
            "tune(model, block=block)."
        )
    return pid.ideal


def _warn_of_differences(
    block: PIDBlock,
    controller: Controller | PID,
    pid: PID,
    values: Mapping[str, float | str],
    seconds: float,
) -> None:
    """Warn if the block's filter, scan or set-point weight is not the controller's.

    A continuous PID states no scan or set-point weight, and one with tf=0 no filter.
    """
    actual = law_of(block, own_settings(block, values, seconds), seconds)
    is_digital = isinstance(controller, Controller)
    differences = []
    if pid.td and pid.tf and not math.isclose(actual.pid.tf, pid.tf, rel_tol=ALIKE_RTOL):
        differences.append(f"its derivative's filter is {actual.pid.tf:.3g}, not {pid.tf:.3g}")
    if is_digital and block.scan > controller.dt * seconds * (1 + ALIKE_RTOL):
        differences.append(f"it scans every {block.scan:g} s, not {controller.dt * seconds:g} s")
    weight = controller.settings.get("setpoint_weight") if is_digital else None
    if weight is not None and abs(actual.setpoint_weight - weight) > ALIKE_RTOL:
        differences.append(
            f"its set-point weight is {actual.setpoint_weight:.2g}, not {weight:.2g}"
        )
    if differences:
        warn(
            f"The block will not act quite like this controller: {'; '.join(differences)}. Check "
            "block.controller(**settings), or use tune(model, block=block).",
            DesignWarning,
        )


def _gain_unit(names: Names, units: Units) -> str:
    """As in "%/degC", or "" unless both units are known."""
    both = [units.signals.get(name, "") for name in (*(names.inputs or []), *(names.outputs or []))]
    if len(both) != 2 or not all(both):
        return ""
    return "/".join(f"({unit})" if "/" in unit else unit for unit in both)


def checked_range(name: str, value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    ends = checks.real_array(name, value)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"{name}={checks.show(value)} must be (low, high), such as (0, 100).")
    return float(ends[0]), float(ends[1])


def _checked_weight(value: Any) -> str | float:
    if isinstance(value, str):
        return checks.choice("proportional_on", value, ACTS_ON)
    if not 0 <= checks.number("proportional_on", value) <= 1:
        raise ValueError(f"proportional_on={value:g} must be a set-point weight from 0 to 1.")
    return {0.0: "measurement", 1.0: "error"}.get(float(value), float(value))


def _check_options(block: PIDBlock) -> None:
    """Refuse options that contradict each other or the form."""
    given = keywords_of(block)
    dialect = DIALECTS[block.form]
    lacking = ["band", "repeats"] if dialect.form == "parallel" else []
    if dialect.is_preset:
        lacking += ["filter_ratio", "filter_time"]
        lacking += [] if isinstance(block.proportional_on, str) else ["proportional_on"]
    if block.form == "arduino":
        lacking += ["time_unit", "derivative_on"]
    for name in lacking:
        if given.get(name):
            raise ValueError(
                f"A {block.form} block has no {name}={given[name]!r}. Leave it out, or state the "
                "block in another form."
            )
    if "filter_ratio" in given and "filter_time" in given:
        raise ValueError("A block has a filter_ratio or a filter_time. Give only one of them.")
    if (block.filter_ratio or 0.0) >= 1:
        raise ValueError(
            f"filter_ratio={block.filter_ratio:g} is tf / td, and must be below 1. For a "
            "derivative gain N, give 1 / N."
        )
    missing = [name for name in ("pv_range", "op_range") if name not in given]
    if not dialect.is_preset and missing and (len(missing) == 1 or block.band):
        raise ValueError(
            f"{missing[0]}= is missing: a gain in percent of span, or a band, needs the span of "
            "both the measurement and the output. Give both as a low and a high end, or "
            "neither for a gain in engineering units."
        )
