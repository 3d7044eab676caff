"""The result of a fit."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import draw
from .._numerics.arrays import Floats
from .._numerics.binding import PerSignal
from ..models.constructors import with_delay
from ..models.convert import HasModel
from ..models.plant import Plant
from ..models.responses import step_response
from ..models.uncertainty import Uncertainty
from ..records.plant_test import PlantTest, automatic_of, inputs_of, outputs_of, setpoints_of
from .correlation import SIGNIFICANCE, ImpulseEstimate
from .credibility import Quality
from .estimates import Estimates, squeezed
from .joining import TestLike, check_alike, joined
from .prediction import OutputFit, percent
from .residuals import ResidualChecks
from .running_pid import RunningPID, running_pid
from .scaling import Output, Scaling, possible_backgrounds
from .screening import screened
from .stretches import Stretch
from .structures import Form, PathParameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOPSIDED = 1.25  # of 1.96 standard errors: an interval that reaches further is printed by its ends


class StepBands(NamedTuple):
    """Step responses and their 95 % bands, each ``(outputs, inputs and disturbances, times)``."""

    time: Floats
    response: Floats
    low: Floats
    high: Floats


def _parameter(name: str) -> Any:
    return property(lambda self: squeezed(getattr(self._of_inputs.values, name)))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(HasModel):
    """A model fitted to a test. Printing it gives the parameters and the checks.

    A parameter is a float for one input and one output, and otherwise an ``(outputs, inputs)``
    array. A score or a check is a float for one output, and otherwise has one entry for each.

    Attributes
    ----------
    model : Plant
        With the test's names and units, and the `uncertainty`. Discrete for FIR and ARX. The
        paths from measured disturbances are its `disturbance_model`.
    quality : str
        ``"good"``, ``"doubtful"`` or ``"unusable"``. The `warnings` say why, the gravest first.
    structure : str
        The one that was fitted, or ``"mixed"`` if the elements differ.
    gain, tau, delay, tau2, damping, lead
        Of ``gain (lead s + 1) exp(-delay s) / (tau tau2 s**2 + 2 damping sqrt(tau tau2) s + 1)``
        with ``tau >= tau2``, or of its first-order part if `tau2` is 0. An integrator's gain is
        its slope, and an unstable pole's `tau` is negative. For FIR and ARX, all but the gain are
        those of a parametric fit.
    backlash
        The play in each input's valve, in that input's unit, or 0. The `model` leaves it out.
    standard_error, interval
        Named tuples of the same six: each one's standard error, and its 95 % ``(low, high)``. That
        reaches further than 1.96 standard errors where the record allows a much slower plant with
        a higher gain, or hides a backlash.
    uncertainty : Uncertainty
        Three standard errors, for `tune` and `sweep`.
    fit_percent
        ``100 (1 - |y - prediction| / |y - mean y|)``, in pure simulation. Under feedback,
        the prediction looks ahead by `lookahead`.
    lookahead
        A time, or infinity for a pure simulation.
    held_out_percent
        The same on the second half of the test, for this structure fitted to the first half.
        NaN unless the inputs move in both.
    checks
        The residual's `white`, `independent` and `open_loop`: each is the chance that a sound
        fit leaves so strong a pattern.
    prediction, residual : array
        Shaped like the test's `y`, and NaN in the rows that were left out.
    stretches : tuple
        For each output in turn, the runs of rows that were used or left out, with the fields
        `output`, `start`, `stop`, `used` and `reason`.
    running_pid
        The settings of the PID that was running, or None if the record does not show them. With
        several loops it is a list, in which each input is paired with the output in its place.
    warnings, notes : tuple of str
        Reasons for doubt, and what was assumed.
    test : PlantTest
        Several tests are joined into one, with a gap in time before each.
    impulse : ImpulseEstimate or None
        For the structure ``"correlation"``.

    Examples
    --------
    >>> found = imt.fit(imt.sample_test(), "fopdt")
    >>> low, high = found.interval.gain
    >>> low < 0.85 < high
    True
    """

    model: Plant
    structure: str
    quality: Quality
    stretches: tuple[Stretch, ...]
    test: PlantTest
    impulse: ImpulseEstimate | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _estimates: Estimates
    _outputs: list[OutputFit]
    _scaling: Scaling
    _is_closed: bool

    gain, tau, tau2, damping, lead, delay = map(_parameter, PathParameters._fields)

    @property
    def _of_inputs(self) -> Estimates:
        return self._estimates.columns(slice(self.model.ninputs))

    @property
    def standard_error(self) -> PathParameters:
        return PathParameters(*map(squeezed, self._of_inputs.errors))

    @property
    def interval(self) -> PathParameters:
        ends = zip(*self._of_inputs.intervals(), strict=True)
        return PathParameters(*((squeezed(low), squeezed(high)) for low, high in ends))

    @property
    def uncertainty(self) -> Uncertainty:
        return self._of_inputs.uncertainty(discrete=bool(self.model.dt))

    @property
    def backlash(self) -> float | Floats:
        widths = np.max([[path.backlash for path in row] for row in self._estimates.paths], axis=0)
        return _by_output((widths * self._scaling.u)[: self.model.ninputs])

    @property
    def lookahead(self) -> float | Floats:
        ahead = [one.dynamics.ahead if one.noise else np.inf for one in self._outputs]
        return _by_output(self._scaling.step * np.array(ahead))

    @cached_property
    def running_pid(self) -> RunningPID | list[RunningPID | None] | None:
        test = self.test
        if self.model.ninputs != self.model.noutputs or not self._is_closed:
            return None
        automatic = automatic_of(test)
        loops = zip(setpoints_of(test), outputs_of(test), inputs_of(test), strict=True)
        found = [
            running_pid(test.time, r, y, u, None if automatic is None else automatic[j])
            for j, (r, y, u) in enumerate(loops)
        ]
        return found[0] if len(found) == 1 else found

    @property
    def fit_percent(self) -> float | Floats:
        return _by_output([one.percent for one in self._outputs])

    @property
    def held_out_percent(self) -> float | Floats:
        return _by_output([one.held_out for one in self._outputs])

    @property
    def checks(self) -> ResidualChecks:
        return ResidualChecks(*map(_by_output, np.transpose([one.checks for one in self._outputs])))

    @property
    def residual(self) -> Floats:
        return np.reshape([one.residual for one in self._outputs], self.test.y.shape)

    @property
    def prediction(self) -> Floats:
        return self.test.y - self.residual

    def score(
        self,
        test: TestLike,
        *,
        u_before: PerSignal | None = None,
        at_rest: bool | None = None,
    ) -> float | Floats:
        """The `fit_percent` of this model on another test.

        Parameters
        ----------
        test : PlantTest or control.TimeResponseData
            Of the same signals, in the same units. Only its offsets, its start and, under
            feedback, its noise are estimated.
        u_before, at_rest
            As for `fit`.

        Returns
        -------
        float or (outputs,) array

        Raises
        ------
        ValueError
            If the test plainly has other signals, another order of them, or another time unit.

        Examples
        --------
        >>> first, second = imt.sample_test().split(0.6)
        >>> imt.fit(first, "fopdt").score(second) > 90
        True
        """
        tests = joined(test, u_before)
        check_alike("test", tests.test, self.test, "the model")
        found = screened(tests, spikes=False, loops=not self.model.dt)
        backgrounds = possible_backgrounds(tests, at_rest, bool(found.closed.any()))
        scores = []
        for i, (one, reasons) in enumerate(zip(self._outputs, found.reasons, strict=True)):
            record = Output(tests, i, self._scaling).record(reasons)
            noise = backgrounds[0].noise and (one.noise or backgrounds[0].noise)
            options = [each._replace(noise=noise) for each in backgrounds if not each.drift]
            scores.append(percent(one.dynamics.error(record, options), record.y))
        return _by_output(scores)

    def step_responses(self, timepts: ArrayLike | None = None) -> StepBands:
        """The response of each output to a unit step in each input and measured disturbance.

        Parameters
        ----------
        timepts : array, optional
            Evenly spaced times from 0. By default, until the model has settled.

        Returns
        -------
        time, response, low, high
            The last three are ``(outputs, inputs + disturbances, times)``. The 95 % band from `low`
            to `high` takes the structure as right.

        Examples
        --------
        >>> bands = imt.fit(imt.sample_test()).step_responses()
        >>> bool(bands.low[0, 0, -1] < 0.85 < bands.high[0, 0, -1])
        True
        """
        found = self._estimates
        if timepts is None:
            lags = np.where(found.values.tau < 0, -0.4, 1.0) * found.values.tau + found.values.tau2
            settled = 2 * found.values.delay + 5 * lags / np.minimum(found.values.damping, 1)
            end = np.clip(settled.max(), 10 * self._scaling.step, np.ptp(self.test.time))
            step = self.model.dt or end / 200
            timepts = step * np.arange(round(end / step) + 1)
        parts = [one for one in (self.model, self.model.disturbance_model) if one is not None]
        steps = [step_response(one, timepts) for one in parts]
        time = steps[0].time
        response = np.hstack(
            [np.reshape(one.y, (self.model.noutputs, -1, len(time))) for one in steps]
        )
        low, high = response.copy(), response.copy()
        for i, j in np.ndindex(response.shape[:2]):
            step_of = partial(_step, found.paths[i][j].form, time)
            width = found.width(i, j, step_of)
            changes = np.vstack([-width, width, found.changes_to_rivals(i, j, step_of)])
            low[i, j] += changes.min(axis=0)
            high[i, j] += changes.max(axis=0)
        return StepBands(time, response, low, high)

    def plot(self, *, ax: Axes | ArrayLike | None = None) -> ct.ControlPlot:
        """For each output, a column: measured and fitted values, the residual, and the inputs.

        Stretches that were left out are shaded, by their reason. With several inputs or a
        disturbance, the step responses with their 95 % bands stand above that, as a matrix with a
        row for each output. The result's ``axes`` are then that matrix.

        Parameters
        ----------
        ax : array of Axes, optional
            ``(2 + inputs, outputs)`` to draw only the record, or ``(outputs, inputs)`` to draw only
            the matrix. Disturbances count as inputs. By default, in a new figure.

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax)

    def __repr__(self) -> str:
        signals = f"{', '.join(self.model.input_labels)} -> {', '.join(self.model.output_labels)}"
        scores = ", ".join(f"{one.percent:.1f} %" for one in self._outputs)
        return f"<Fit: {self.structure}, {signals}, fit {scores}>"

    def __str__(self) -> str:
        warnings = (_item(f"Warning: {text}") for text in self.warnings)
        return "\n".join([summary_of(self), f"The fit is {self.quality}.", *warnings])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def summary_of(fit: Fit) -> str:
    """The printed form of a fit, without its warnings."""
    test = fit.test
    unit = f", times in {test.time_unit}" if test.time_unit else ""
    size = f" at dt={fit.model.dt:g}, described by a parametric fit" if fit.model.dt else ""
    lines = [f"{fit.structure}{size}: {len(test):,} rows{unit}, 95 % intervals"]
    sources = test.input_labels + [f"the disturbance {name}" for name in test.disturbance_labels]
    intervals = fit._estimates.intervals()
    for i, output in enumerate(fit._outputs):
        line = f"{test.output_labels[i]}: fit {output.percent:.1f} %"
        if output.noise:
            line += f" looking {np.atleast_1d(fit.lookahead)[i]:.3g} ahead"
        if np.isfinite(output.held_out):
            line += f", {output.held_out:.1f} % on the held-out half"
        line += ", coloured residual" if output.checks.white < SIGNIFICANCE else ", white residual"
        if output.checks.independent < SIGNIFICANCE:
            line += ", which depends on the inputs"
        lines.append(line)
        for j, source in enumerate(sources):
            lines += _path_lines(fit, i, j, source, intervals)
    found = fit.running_pid
    pids = zip(test.input_labels, found if isinstance(found, list) else [found], strict=False)
    running = [f"The controller of {name!r} ran with {pid}." for name, pid in pids if pid]
    return "\n".join([*lines, *map(_item, [*fit.notes, *running])])


def _path_lines(
    fit: Fit, i: int, j: int, source: str, intervals: Sequence[PathParameters]
) -> list[str]:
    path = fit._estimates.paths[i][j]
    value, width = fit._estimates.element(i, j)
    if not value.gain and not width.gain:
        return [f"  from {source}: zero"]
    lines = [f"  from {source}: {'lost in the noise' if path.borrowed else path.form.name}"]
    for key in ["gain"] if path.borrowed else path.form.shown(value):
        low, high = (getattr(ends, key)[i, j] for ends in intervals)
        error = _interval_text(getattr(value, key), getattr(width, key), low, high)
        lines.append(f"    {key:<8}{getattr(value, key):>11.5g} {error}")
    if path.backlash:
        lines.append(f"    backlash{path.backlash * fit._scaling.u[j]:>11.3g}")
    return lines


def _interval_text(value: float, width: float, low: float, high: float) -> str:
    """As a half-width, unless one end lies much further out than the `width` of 1.96 errors."""
    if not width:
        return "fixed"
    if max(high - value, value - low) > LOPSIDED * width:
        return f"({_rounded(low, 3)} to {_rounded(high, 3)})"
    return f"± {_rounded(max(high - value, value - low), 2)}"


def _rounded(value: float, digits: int) -> str:
    """To so many digits, with 310 not shown as 3.1e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _step(form: Form, time: Floats, value: PathParameters) -> Floats:
    system = with_delay(ct.tf(*form.ratio(value), dt=0), value.delay)
    return np.ravel(step_response(system, time).y)


def element_of(fit: Fit, i: int, j: int) -> dict[str, float | list[float]]:
    """The path from input `j` to output `i`: its gain, lags and delay, or else num, den, delay."""
    form = fit._estimates.paths[i][j].form
    value, _ = fit._estimates.element(i, j)
    keys = form.shown(value)
    if not (form.integrates or form.unstable) and {"lead", "damping"}.isdisjoint(keys):
        return {key: getattr(value, key) for key in keys}
    num, den = ([float(f"{term:.12g}") for term in part] for part in form.ratio(value))
    return {"num": num, "den": den, "delay": value.delay}


def _by_output(values: ArrayLike) -> float | Floats:
    array = np.array(values)
    return array.item() if array.size == 1 else array


def _item(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ")
