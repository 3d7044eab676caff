"""The methods that analyse a system with dead time, in place of python-control's own."""

from __future__ import annotations

from typing import Any

import control as ct
from numpy.typing import ArrayLike

from .._drawing import draw
from .._network.retime import without_end_delays
from .._network.roots import discrete_modes, first_poles, leading_modes
from .._network.zeros import finite_zeros
from .._numerics import checks
from .._numerics.arrays import Complexes, Floats
from . import dead_times, measures, responses
from .convert import HasNetwork, require_proper
from .interop import Refusals


class _DefaultCount(int):
    """A default value that can be told from the same number given by the caller."""


DEFAULT_COUNT = _DefaultCount(10)


class AnalysisMethods(Refusals, HasNetwork, ct.LTI):
    """The poles, responses and plots of a `DelaySystem`."""

    def poles(self, count: int = DEFAULT_COUNT) -> Complexes:
        """The poles, least stable first. A delay outside a loop adds none.

        Parameters
        ----------
        count : int
            How many to return, or a few more to keep pairs together, if a delay inside a
            continuous loop gives infinitely many. A discrete system gives so many if `count` is
            given, and otherwise all. A continuous one always gives all if it has no such delay, or
            if its delays cancel, as under IMC with a perfect model.

        Raises
        ------
        ValueError
            If the system is improper, or if rounding hides its leading poles.

        Notes
        -----
        The poles of a continuous loop are refined on the true delays, and the argument principle
        confirms that no other is less stable. One of neutral type has endless poles near one
        vertical line, and only its slowest are returned. Where the dead times of a discrete loop
        cancel, as under IMC with a perfect model, the poles that they leave are exactly 0.

        Examples
        --------
        >>> imt.feedback(0.25 * imt.delay(1) / ct.tf("s")).poles(2).real.round(4).tolist()
        [-0.3574, -2.1533]
        """
        net = require_proper("The system", self._network)
        wanted = checks.count("count", count, most=200)
        if not net.discrete:
            return leading_modes(net, wanted)
        poles = discrete_modes(net)
        return poles if count is DEFAULT_COUNT else first_poles(poles, wanted)

    def zeros(self) -> Complexes:
        """The invariant zeros, which include the poles that cancel. Feedback moves none of them.

        Raises
        ------
        NotImplementedError
            If parallel paths with different dead times give infinitely many.
        """
        require_proper("The system", without_end_delays(self._network))
        zeros = finite_zeros(self._network)
        if zeros is None:
            raise NotImplementedError(
                "Paths with different dead times give infinitely many zeros. "
                "Use c2d(sys, dt).zeros() or pade(sys, order).zeros()."
            )
        return zeros

    @property
    def io_delay(self) -> float | Floats:
        """The dead time of each element, ``(outputs, inputs)``; a number for a single loop.

        It is the delay of the shortest path from the input to the output, and 0 if there is none.
        A discrete system's is a time too, and counts the hold's own sample.
        """
        delays = dead_times.element_delays(self._network) * (self.dt or 1.0)
        return delays.item() if self.issiso() else delays

    def step_response(
        self, timepts: ArrayLike | None = None, **aliases: ArrayLike
    ) -> ct.TimeResponseData:
        """The response to a unit step on each input, as from `imctools.step_response`."""
        return responses.step_response(self, timepts, **aliases)

    def impulse_response(
        self, timepts: ArrayLike | None = None, **aliases: ArrayLike
    ) -> ct.TimeResponseData:
        """The response to a unit impulse on each input, as from `imctools.impulse_response`."""
        return responses.impulse_response(self, timepts, **aliases)

    def forced_response(
        self,
        timepts: ArrayLike | None = None,
        inputs: ArrayLike | None = None,
        **aliases: ArrayLike,
    ) -> ct.TimeResponseData:
        """The response to held inputs, as from `imctools.forced_response`."""
        return responses.forced_response(self, timepts, inputs, **aliases)

    def bandwidth(self, dbdrop: float = -3) -> float:
        """The first frequency at which the gain has dropped from its steady-state value.

        Parameters
        ----------
        dbdrop : float
            The drop in dB, as a negative number.

        Returns
        -------
        float
            In radians per unit of time. It is infinite if the gain never drops so far, or not
            before the Nyquist frequency, and NaN if the system integrates.

        Raises
        ------
        TypeError
            If the system has several inputs or outputs.

        Examples
        --------
        >>> round(imt.feedback(0.5 * imt.delay(1) / ct.tf("s")).bandwidth(), 6)
        1.122956
        """
        return measures.bandwidth(self, dbdrop)

    def bode_plot(self, omega: ArrayLike | None = None, **options: Any) -> ct.ControlPlot:
        """Draw the Bode diagram. The arguments are those of `imctools.bode`."""
        return draw(self, kind="bode", omega=omega, **options)

    def nyquist_plot(self, **options: Any) -> ct.ControlPlot:
        """Draw the Nyquist diagram of this open loop. The options are `imctools.nyquist`'s."""
        return draw(self, kind="nyquist", **options)

    def nichols_plot(self, omega: ArrayLike | None = None, **options: Any) -> ct.ControlPlot:
        """Draw the Nichols chart of this open loop. The options are `imctools.nichols`'s."""
        return draw(self, kind="nichols", omega=omega, **options)
