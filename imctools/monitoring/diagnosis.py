"""Say what is wrong with a loop, from the record of its routine operation."""

from __future__ import annotations

import re
from dataclasses import dataclass

import control as ct
import numpy as np

from .._drawing import AxesLike, draw
from .._numerics import checks
from ..assessment.findings import Finding, Findings
from ..records.plant_test import PlantTest, automatic_of, inputs_of, outputs_of
from .causes import Cause
from .findings import FindingWriter
from .survey import Survey
from .trend import LEAST_SAMPLES, Trend

LEVEL_NAME = re.compile(r"level|(?<![a-z])L[IR]?(C|T)A?[-_ ]?\d|(?<![a-z])LR?IC(?![a-z])", re.I)


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Findings):
    """What a loop's record shows. Print it, plot it, or index it by topic.

    Attributes
    ----------
    cause : {"none", "too tight", "too slow", "stiction", "backlash", "disturbance", "unknown"}
        The most severe that was found in any part of the record.
    findings : tuple of Finding
        On "cause", "oscillation", "valve", "minimum variance", "travel", "saturation", "manual",
        "sensor" and "compression". A loop that is never in control has the first and the last four.
    harris : float or None
        The least variance that any controller could reach, over the error's mean square. It is 1
        at minimum variance. None if the loop is never in control for ten dead times.
    delay : float or None
        The dead time behind `harris`, given or estimated. None if the record does not show it:
        `harris` is then that for one sample, which is a lower bound.
    oscillating : bool
    period, amplitude : float or None
        Of the strongest oscillation, in the units of time and of the measurement.
    stiction : bool or None
        None if the record cannot tell.
    band, jump : float or None
        For a faulty valve, how far the output moves after a reversal before the valve does, and
        how far the valve then slips, in the output's unit. Only set-point changes show `jump`.
    saturated, manual, frozen : float
        The shares of the time with the output on a limit, in manual, and with a frozen sensor.
    travel : float
        How far the output moves in a unit of time, while the loop is in control.
    compressed : bool
        Whether a historian has filled in the measurement between the values that it stored.
    level : bool
        Whether the loop was judged as a level.
    judged : (float, float) or None
        The first and the last time of the part in which the cause was found.
    test : PlantTest
    """

    cause: Cause
    findings: tuple[Finding, ...]
    harris: float | None
    delay: float | None
    oscillating: bool
    period: float | None
    amplitude: float | None
    stiction: bool | None
    band: float | None
    jump: float | None
    saturated: float
    manual: float
    frozen: float
    travel: float
    compressed: bool
    level: bool
    judged: tuple[float, float] | None
    test: PlantTest

    def plot(self, *, ax: AxesLike = None) -> ct.ControlPlot:
        """Draw the whole trend, and beside it a close view of the part that was judged.

        Parameters
        ----------
        ax : (2, 2) array of Axes, optional

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax)

    @property
    def verdict(self) -> str:
        """The cause in words."""
        return {"none": "no fault found", "unknown": "cannot tell"}.get(self.cause, self.cause)

    @property
    def title(self) -> str:
        return f"Diagnosis of {self.test.output_labels[0]}: {self.verdict}"


def diagnose(
    test: PlantTest, *, delay: float | None = None, level: bool | None = None
) -> Diagnosis:
    r"""Say whether the tuning, the valve or an outside disturbance is what troubles a loop.

    Parameters
    ----------
    test : PlantTest
        One loop in service: the controller's output `u`, the measurement `y` and, where they are
        recorded, the set point `r` and the mode `automatic`. Without `r` the set point is taken
        to be steady. A long record is judged in windows.
    delay : float, optional
        The dead time, in the record's time unit. Harris's index takes it as ``ceil(delay / dt)``
        samples, and at least one. So exactly three samples count as 3, as is usual for that index,
        and anything longer as 4. By default it is estimated, if the record shows it.
    level : bool, optional
        Whether the loop is a level, which is never called too slow or held to minimum variance.
        By default it is one if its name says so, as LIC101 does, or if the process integrates.

    Returns
    -------
    Diagnosis

    Raises
    ------
    ValueError
        If the record holds several loops or fewer than 100 readings, or is in manual throughout,
        or if `delay` is negative.
    TypeError
        If `test` is no `PlantTest`.

    See Also
    --------
    read_loops : Read the loops in a historian's export.
    review : Judge a loop from its model.

    Notes
    -----
    With the control error written as :math:`e_k = \sum_i \psi_i a_{k-i}` for white noise
    :math:`a`, no controller can alter the first :math:`d` terms. Harris's index is

    .. math:: \eta = \sigma_a^2 \sum_{i<d} \psi_i^2 \Big/ \overline{e^2}.

    The cause is that of the model that best predicts the measurement: a linear process, the same
    behind a valve with a band and a jump, or the same with an oscillating disturbance.

    References
    ----------
    Harris, Assessment of control loop performance, Can. J. Chem. Eng. 67, 856-861, 1989.

    Choudhury, Thornhill and Shah, Modelling valve stiction, Control Eng. Practice 13, 641-658,
    2005.

    Examples
    --------
    >>> time = np.arange(1000)
    >>> flow = 50 + np.sin(2 * np.pi * time / 40)
    >>> found = imt.diagnose(imt.PlantTest(time, np.full(1000, 30), flow, r=50))
    >>> found.oscillating, round(found.period), found.cause
    (True, 40, 'unknown')
    """
    _check_record(test)
    given = None if delay is None else checks.nonnegative("delay", delay)
    is_named_level = bool(LEVEL_NAME.search(test.output_labels[0]))
    is_level = is_named_level if level is None else checks.flag("level", level)
    trend = Trend.of(test)
    survey = Survey.of(trend, None if given is None else given / trend.dt, is_level=is_level)
    first = survey.judgements[0] if survey.judgements else None
    if level is None and first is not None:
        is_level = is_level or first.is_integrating
    words = FindingWriter(test, trend, survey, given is not None, is_level)
    oscillation = survey.oscillations[0] if survey.oscillations else None
    valve = first.valve if first and first.cause != "unknown" else None
    times = trend.time[first.window.rows] if first else None
    return Diagnosis(
        cause=first.cause if first else "unknown",
        findings=words.findings(),
        harris=survey.harris.value if survey.harris else None,
        delay=None if survey.delay is None else float(survey.delay * trend.dt),
        oscillating=oscillation is not None,
        period=oscillation.period * trend.dt if oscillation else None,
        amplitude=oscillation.amplitude if oscillation else None,
        stiction=survey.sticks,
        band=valve.band if valve else None,
        jump=valve.jump if valve and first and first.is_jump_clear else None,
        saturated=trend.share(trend.is_saturated),
        manual=trend.share(trend.is_manual),
        frozen=trend.share(trend.is_frozen),
        travel=words.output_travel,
        compressed=trend.compression is not None,
        level=is_level,
        judged=None if times is None else (float(times[0]), float(times[-1])),
        test=test,
    )


def _check_record(test: PlantTest) -> None:
    if not isinstance(test, PlantTest):
        raise TypeError(
            f"test is a {type(test).__name__}. Give a PlantTest, as from read_test(file) or "
            "PlantTest(time, u, y, r=setpoint)."
        )
    inputs, outputs = test.input_labels, test.output_labels
    if len(inputs_of(test)) > 1 or len(outputs) > 1:
        raise ValueError(
            f"test has the inputs {inputs} and the outputs {outputs}, and diagnose takes one loop. "
            "Choose one of each, or split an export with read_loops."
        )
    readings = np.count_nonzero(~np.isnan(outputs_of(test)))
    if readings < LEAST_SAMPLES:
        raise ValueError(
            f"{outputs[0]!r} has {readings} readings, and a diagnosis needs {LEAST_SAMPLES}. Give "
            "a longer record: a thousand samples, or ten cycles of an oscillation, do well."
        )
    mode = automatic_of(test)
    if mode is not None and not mode.any():
        raise ValueError(
            f"The loop of {outputs[0]!r} is in manual throughout, so there is no control to judge. "
            "Give a record in automatic or, if the output was stepped, use fit."
        )
