"""The record of a plant test, and the ways to cut, resample and show it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import draw
from .._numerics import checks
from .._numerics.arrays import Bools, Floats
from .._numerics.binding import PerSignal
from ..models.delay_system import Labels
from . import arguments, sampling
from .moments import Moment, OutsideRecord, elapsed, extent
from .sampling import MAX_SAMPLES, ROUNDING
from .time_series import TimeSeries

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, init=False, repr=False, eq=False)
class PlantTest(TimeSeries):
    """The inputs that were applied to a plant and the outputs that were measured. Immutable.

    ``test[100:400]`` is a part of it by sample number, and `between` gives one by time.

    Parameters
    ----------
    time : (samples,) array
        Increasing.
    u, y : (samples,) or (signals, samples) array
        In any units and with any offsets. ``u[k]`` is held from ``time[k]`` to the next time.
        `y` is NaN where a reading is missing, which costs only that output.
    r : array or dict by output, optional
        The set point of each output, in its unit: NaN or None for an output that has none.
    automatic : bool, array of bool or dict by input, optional
        Whether a controller moved each input. One value or one row stands for all inputs.
    d : (samples,) or (signals, samples) array, optional
        Measured disturbances. Like `r`, they are held from one reading to the next, over any NaN.
    inputs, outputs, disturbances : str or list of str, optional
        Signal names.
    time_unit : str, optional
    origin : datetime or str, optional
        The date and clock reading at time 0, so that ranges can be given by their stamps.
    units : dict, optional
        The unit of each signal for which one is known, by name.
    u_before : float, list or dict by name, optional
        The value that each input had before the first time.
    notes : list of str, optional
        What was dropped or assumed in making the record. ``print`` shows them.

    Attributes
    ----------
    time, u, y : array
        Read-only. Signals are ``(signals, samples)``, or ``(samples,)`` for a SISO test.
    r, automatic, d : array or None
        Likewise, with a row for each output, input and disturbance. None if not recorded.
    dt : float or None
        The sampling time, if every time is within 1 % of a sample of an even grid.
    u_before : (inputs,) array or None
        None if it is not known.
    notes : tuple of str
    input_labels, output_labels, disturbance_labels : list of str

    Raises
    ------
    ValueError
        If the times do not increase, an input is not finite, or the shapes or names do not agree.

    Examples
    --------
    >>> imt.PlantTest([0, 2, 4], [0, 1, 1], [5.0, 5.0, 5.4], inputs="steam", outputs="level")
    <PlantTest: steam -> level, 3 samples at dt=2>
    """

    @classmethod
    def from_response(cls, response: ct.TimeResponseData) -> PlantTest:
        """The record of a python-control response that holds its inputs.

        Parameters
        ----------
        response : control.TimeResponseData
            One trace, as `open_loop` and ``control.forced_response`` give.

        Returns
        -------
        PlantTest

        Raises
        ------
        ValueError
            If the response has no inputs, or several traces.
        TypeError
            If it is no such response.

        Examples
        --------
        >>> imt.PlantTest.from_response(imt.open_loop(imt.fopdt(2, 10, 3), [0, 1, 1], 5.0))
        <PlantTest: u[0] -> y[0], 3 samples at dt=5>
        """
        return cls(**arguments.of_response(response))

    def between(self, start: Moment | None = None, stop: Moment | None = None) -> PlantTest:
        """The samples from time `start` to time `stop`, both included.

        Parameters
        ----------
        start, stop : float, str or datetime, optional
            Times, or stamps such as ``"2024-03-14 09:30"`` or ``"09:30"`` if the test has an
            `origin`. By default the test's first and last time.

        Returns
        -------
        PlantTest
            It keeps the times, and has `u_before` from the sample before it.

        Raises
        ------
        ValueError
            If the range holds fewer than 2 samples.

        Examples
        --------
        >>> imt.PlantTest([0, 5, 10], [0, 1, 1], [7, 7, 8]).between(5).time.tolist()
        [5.0, 10.0]
        """
        return self[self._range(start, stop)]

    def without(
        self, start: Moment | None, stop: Moment | None, *, outputs: Labels = None
    ) -> PlantTest:
        """The test without its readings from `start` to `stop`, as for an upset or a bad sensor.

        The inputs stay, since their moves go on acting after the range.

        Parameters
        ----------
        start, stop : float, str, datetime or None
            As for `between`; both are included.
        outputs : str or list of str, optional
            The outputs to cut. By default all.

        Returns
        -------
        PlantTest
            Those readings are NaN.

        Raises
        ------
        ValueError
            If the range holds no sample, or an output is unknown.

        Examples
        --------
        >>> imt.PlantTest([0, 5, 10], [0, 1, 1], [7, 99, 8]).without(4, 6).y.tolist()
        [7.0, nan, 8.0]
        """
        samples = self._range(start, stop)
        rows = arguments.positions("outputs", outputs, self._outputs)
        if not len(cut := self.time[samples]):
            raise OutsideRecord(f"That range holds no sample. The test runs {self._extent()}.")
        y = self._signals.y.copy()
        y[rows, samples] = np.nan
        names = ", ".join(repr(self._outputs[i]) for i in rows)
        note = f"Cut out {names} from time {cut[0]:g} to {cut[-1]:g}."
        return changed(self, y=y, notes=(*self.notes, note))

    def _extent(self) -> str:
        return extent(self.time, self.time_unit, self.origin)

    def _range(self, start: Moment | None, stop: Moment | None) -> slice:
        clock = self.time, self.time_unit, self.origin
        low = -np.inf if start is None else elapsed("start", start, *clock)
        high = np.inf if stop is None else elapsed("stop", stop, *clock)
        slack = ROUNDING * np.diff(self.time).min()
        return slice(*np.searchsorted(self.time, [low - slack, high + slack]))

    def split(self, fraction: float = 0.5) -> tuple[PlantTest, PlantTest]:
        """The first `fraction` of the samples and the rest, to fit on one and check on the other.

        Parameters
        ----------
        fraction : float
            Between 0 and 1.

        Returns
        -------
        first, second : PlantTest

        Raises
        ------
        ValueError
            If a part would hold fewer than 2 samples.

        Examples
        --------
        >>> first, second = imt.PlantTest(range(5), [0, 0, 3, 1, 1], [7, 7, 7, 9, 8]).split(0.6)
        >>> second.time.tolist(), second.u_before.tolist()
        ([3.0, 4.0], [3.0])
        """
        count = round(checks.number("fraction", fraction) * len(self))
        if not 2 <= count <= len(self) - 2:
            raise ValueError(
                f"fraction={fraction:g} must leave at least 2 of the {len(self)} samples in each "
                "part. Give a number between 0 and 1."
            )
        return self[:count], self[count:]

    def resample(self, dt: float | None = None) -> PlantTest:
        """The test on an even grid, by default at its median step.

        The outputs are interpolated linearly, with no filter, and a spell of missing readings
        stays missing. Each input and disturbance is its mean over the new sample, so a move
        between two grid points keeps its area. Set points and modes are those then in force.

        Parameters
        ----------
        dt : float, optional
            The new sampling time.

        Returns
        -------
        PlantTest

        Raises
        ------
        ValueError
            If `dt` gives fewer than 2 samples, or more than 10,000,000.

        Examples
        --------
        >>> imt.PlantTest([0, 1, 4], [0, 2, 2], [5, 5, 8]).resample(2).u.tolist()
        [1.0, 2.0, 2.0]
        """
        usual = self.dt or float(f"{np.median(np.diff(self.time)):.6g}")
        dt = usual if dt is None else checks.positive("dt", dt)
        span = self.time[-1] - self.time[0]
        if not 1 - ROUNDING <= span / dt < MAX_SAMPLES:
            raise ValueError(
                f"dt={dt:g} must give from 2 to {MAX_SAMPLES:,} samples. The test lasts {span:g}."
            )
        edges = self.time[0] + dt * np.arange(int(span / dt + ROUNDING) + 2)
        signals = self._signals.resampled(self.time, edges)._asdict()
        notes = (*self.notes, f"Resampled at dt={dt:g}.")
        return changed(self, time=edges[:-1], **signals, notes=notes)

    def plot(
        self, *, ax: Axes | ArrayLike | None = None, label: str | None = None
    ) -> ct.ControlPlot:
        """Draw each output with its set point, then each input, then each disturbance.

        Spells in manual are shaded, and lines break where the record has a gap.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each panel. To overlay another test, pass its plot's ``.axes``.
        label : str, optional
            This test's entry in the legend.

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax, label=label)

    def to_pandas(self) -> pd.DataFrame:
        """A table indexed by time, with a column for each signal.

        The set point of an output ``T`` is ``T setpoint``, and the mode of an input ``F`` is
        ``F automatic``. `read_test` knows these names.
        """
        import pandas as pd

        index = pd.Index(self.time, name=f"time [{self.time_unit}]" if self.time_unit else "time")
        columns = self._signals.columns(self._inputs, self._outputs, self._disturbances)
        return pd.concat([pd.Series(values, index, name=name) for name, values in columns], axis=1)

    def __getitem__(self, samples: slice) -> PlantTest:
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise TypeError(
                f"A test takes a range of samples, as test[10:50], not {checks.show(samples)}. "
                "Use between() for a range of times, and resample() for fewer samples."
            )
        try:
            first, end, _ = samples.indices(len(self))
        except TypeError:
            raise TypeError("A slice counts samples. Use between() for times.") from None
        if end - first < 2:
            raise ValueError(
                f"That range holds fewer than 2 samples. The test has {len(self)}, "
                f"{self._extent()}."
            )
        before = self._signals.u[:, first - 1] if first else self.u_before
        return changed(
            self, time=self.time[samples], **self._signals.at(samples)._asdict(), u_before=before
        )

    def __repr__(self) -> str:
        spacing = "uneven times" if self.dt is None else f"dt={self.dt:g}"
        signals = f"{', '.join(self._inputs)} -> {', '.join(self._outputs)}"
        optional = {"set point": self.r, "mode": self.automatic}
        extras = [name for name, values in optional.items() if values is not None]
        extras += [f"disturbance {name}" for name in self._disturbances]
        if extras:
            signals += f" (with {', '.join(extras)})"
        return f"<PlantTest: {signals}, {len(self.time)} samples at {spacing}>"

    def __str__(self) -> str:
        return "\n".join([repr(self), *(f"- {note}" for note in self.notes)])


def as_test(test: PlantTest | ct.TimeResponseData, u_before: PerSignal | None = None) -> PlantTest:
    """A user's test as a record, with these inputs before it if any are given."""
    test = test if isinstance(test, PlantTest) else PlantTest.from_response(test)
    return test if u_before is None else changed(test, u_before=u_before)


def changed(test: PlantTest, **values: Any) -> PlantTest:
    """The test with other values for some arguments of its constructor."""
    return PlantTest(**test.__getstate__() | values)


def refuse_still_inputs(test: PlantTest) -> None:
    """Raise if an input never moves, neither in the record nor into its first row."""
    for name, u, before in zip(
        test.input_labels, test._signals.u, inputs_before(test), strict=True
    ):
        if (u == before).all():
            raise ValueError(
                f"Input {name!r} never moves: it is {before:g} throughout. Choose another or, if "
                "it stepped at the first row, give its earlier value as u_before=."
            )


def inputs_of(test: PlantTest) -> Floats:
    """The inputs as ``(inputs, samples)``, for a single loop too."""
    return test._signals.u


def outputs_of(test: PlantTest) -> Floats:
    """The outputs as ``(outputs, samples)``, with NaN where a reading is missing."""
    return test._signals.y


def setpoints_of(test: PlantTest) -> Floats:
    """The set points as ``(outputs, samples)``, held over gaps; all NaN where there is none."""
    y, r = test._signals.y, test._signals.r
    return np.full(y.shape, np.nan) if r is None else sampling.held(r)


def automatic_of(test: PlantTest) -> Bools | None:
    """The modes as ``(inputs, samples)``, or None if they were not recorded."""
    return test._signals.automatic


def disturbances_of(test: PlantTest) -> Floats:
    """The disturbances as ``(disturbances, samples)``, held over gaps. There may be no rows."""
    d = test._signals.d
    return np.empty((0, len(test))) if d is None else np.nan_to_num(sampling.held(d))


def inputs_before(test: PlantTest) -> Floats:
    """The inputs before the record, as given or else as in its first row."""
    return test._signals.u[:, 0] if test.u_before is None else test.u_before
