"""The record of a closed-loop run, and its measures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import control as ct
import numpy as np

from .._drawing import draw
from .._numerics.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """A closed-loop run on a fine grid of `substeps` points per sample.

    Signals are ``(signals, time)``, or ``(time,)`` for a SISO plant, in the units of the
    operating point `u0`, `y0`. The measures are the thesis's: errors are summed at the right
    end of each fine step, and the moves are those before the final time, the first counted
    from `u0`. Under a cascade the second set point is the inner loop's, and `iae` and `ise` are
    those of the outer measurement alone.

    Attributes
    ----------
    time : array
    dt : float
    substeps : int
        ``y[..., ::substeps]`` is the output at the sampling instants.
    input_labels, output_labels : list of str
    time_unit : str
    units : dict
        The unit of each signal for which the plant knows one, by name.
    """

    time: Floats
    dt: float
    substeps: int
    input_labels: list[str]
    output_labels: list[str]
    time_unit: str
    units: Mapping[str, str]
    _r: Floats
    _y: Floats
    _u: Floats
    _measured: Floats
    _u0: Floats
    _y0: Floats
    _controlled: int | None = None  # how many outputs follow the user's set points; None for all
    _zones: tuple[int, ...] = ()  # the outputs that have no set point
    _y_limits: Floats | None = None  # the least and the greatest of each output

    def _squeezed(self, signal: Floats) -> Floats:
        return signal[0] if len(self._y) == len(self._u) == 1 else signal

    @property
    def u0(self) -> Floats:
        """The inputs before the run, one value each."""
        return self._u0

    @property
    def y0(self) -> Floats:
        """The outputs before the run, one value each."""
        return self._y0

    @property
    def r(self) -> Floats:
        """The set points."""
        return self._squeezed(self._r)

    @property
    def y(self) -> Floats:
        """The true outputs, with the output load and without the noise."""
        return self._squeezed(self._y)

    @property
    def u(self) -> Floats:
        """The controller's moves, without the input load. Each holds until the next point."""
        return self._squeezed(self._u)

    @property
    def measured(self) -> Floats:
        """What the controller saw, at the sampling instants only."""
        return self._squeezed(self._measured)

    @property
    def iae_per_output(self) -> Floats:
        """The integral of ``|y - r|`` for each output."""
        return np.abs(self._y - self._r)[:, 1:].sum(axis=1) * self.dt / self.substeps

    @property
    def ise_per_output(self) -> Floats:
        """The integral of ``(y - r)**2`` for each output."""
        with np.errstate(over="ignore"):
            return np.square(self._y - self._r)[:, 1:].sum(axis=1) * self.dt / self.substeps

    @property
    def total_variation_per_input(self) -> Floats:
        """The sum of ``|du|`` for each input."""
        return np.abs(np.diff(self._u[:, :-1], prepend=self._u0[:, None])).sum(axis=1)

    @property
    def effort_per_input(self) -> Floats:
        """Each input's total variation times dt."""
        return self.total_variation_per_input * self.dt

    @property
    def iae(self) -> float:
        """The integral of ``|y - r|`` over all outputs: the thesis's output error."""
        return float(self.iae_per_output[: self._controlled].sum())

    @property
    def ise(self) -> float:
        """The integral of ``(y - r)**2`` over all outputs."""
        return float(self.ise_per_output[: self._controlled].sum())

    @property
    def total_variation(self) -> float:
        """The sum of ``|du|`` over all inputs."""
        return float(self.total_variation_per_input.sum())

    @property
    def effort(self) -> float:
        """The total variation times dt: the thesis's control effort."""
        return self.total_variation * self.dt

    def plot(
        self, *, ax: Axes | ArrayLike | None = None, label: str | None = None
    ) -> ct.ControlPlot:
        """Draw each output with its set point and any limits near it, and each input.

        Parameters
        ----------
        ax : array of Axes, optional
            To overlay this run on another, that plot's ``.axes``.
        label : str, optional
            The run's name in the legend.

        Returns
        -------
        control.ControlPlot
        """
        return draw(self, ax=ax, label=label)

    def to_pandas(self) -> pd.DataFrame:
        """A table indexed by time, with columns for the outputs, set points and inputs."""
        import pandas as pd

        setpoints = [f"{name}_setpoint" for name in self.output_labels]
        return pd.DataFrame(
            np.vstack([self._y, self._r, self._u]).T,
            index=pd.Index(self.time, name="time"),
            columns=[*self.output_labels, *setpoints, *self.input_labels],
        )

    def to_control(self) -> ct.TimeResponseData:
        """The plant's inputs and outputs as python-control's response object."""
        return ct.TimeResponseData(
            self.time,
            self._y,
            inputs=self._u,
            issiso=len(self._y) == len(self._u) == 1,
            output_labels=self.output_labels,
            input_labels=self.input_labels,
            sysname="closed loop",
            title="Closed-loop run",
        )

    def __repr__(self) -> str:
        return (
            f"<Simulation to t={self.time[-1]:g} at dt={self.dt:g}: iae={self.iae:.5g}, "
            f"ise={self.ise:.5g}, total_variation={self.total_variation:.5g}>"
        )


def goals_of(run: Simulation, output: int) -> tuple[Floats | None, Floats]:
    """An output's set points, or None if it is in a zone, and its limits."""
    limits = np.zeros(0) if run._y_limits is None else run._y_limits[:, output]
    return None if output in run._zones else run._r[output], limits


def in_deviations(run: Simulation) -> Simulation:
    """A run with its operating point taken away, which compares with one that starts from zero."""
    u0 = run._u0[:, None]
    y0 = run._y0[:, None]
    return replace(
        run,
        _r=run._r - y0,
        _y=run._y - y0,
        _u=run._u - u0,
        _measured=run._measured - y0,
        _u0=np.zeros(len(u0)),
        _y0=np.zeros(len(y0)),
        _y_limits=None if run._y_limits is None else run._y_limits - run._y0,
    )


def outer_loop_of(run: Simulation) -> Simulation:
    """A cascade's run without its inner measurement, which compares with that of a single loop."""
    return replace(
        run,
        output_labels=run.output_labels[:1],
        _r=run._r[:1],
        _y=run._y[:1],
        _measured=run._measured[:1],
        _y0=run._y0[:1],
    )
