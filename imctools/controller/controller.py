"""The result of every linear design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import control as ct
import numpy as np

from .._network.network import Network
from .._network.realize import dense, solve_algebraic_loops
from .._numerics.integrators import pin_integrators
from ..errors import DesignError, IllPosedError
from ..models.blocks import diagonal_if_list, is_controller_list
from ..models.convert import HasNetwork, HasPlantNames, Names, SystemLike, numbered, to_state_space
from ..models.interop import YieldsDivision
from ..models.time_units import in_time_unit
from .design import Design, HasDesign, design_of
from .linear import LinearLaw
from .running import Runnable, Running
from .structure import feedback_form, unconstrained

SMALL_MATRIX = 10_000  # entries; so few are copied faster than their zeros are left out


class LinearRunnable(Runnable[Running], HasDesign):
    """A design that can be started, without the dense matrices of a `Controller`."""

    def __init__(self, design: Design) -> None:
        self._design = design

    def _law(self) -> LinearLaw:
        return LinearLaw(self._design)


class Controller(
    Runnable[Running], HasDesign, HasNetwork, HasPlantNames, YieldsDivision, ct.StateSpace
):
    """A discrete controller from ``r - y`` to ``u``, which remembers how it was designed.

    It is an ordinary ``control.StateSpace`` whose integrators are states of their own, with
    poles of exactly 1. Arithmetic on it gives a plain ``StateSpace``. If its matrices or its dt
    are changed, it forgets its design, and is from then on the plain controller that they describe.

    Parameters
    ----------
    sys : discrete system, or a list of them
        Your own controller, to give it `start`, `iosystem` and a place in `report`. It has no
        internal model, so limits only clip it, and it holds its input if a measurement is lost.
        A list of controllers gives one that runs them side by side, each with its own law.
    name : str, optional

    Attributes
    ----------
    method : str
        The name of the function that designed it.
    settings : mapping
        That function's options, with those it chose itself filled in. Each is an attribute too,
        as in ``controller.alpha``.
    info : mapping
        What the design found; each function lists its keys.

    Raises
    ------
    ValueError
        If `sys` is continuous, improper, or has no sampling time.

    Examples
    --------
    >>> running = imt.Controller(ct.tf([2, -1], [1, -1], 1)).start()
    >>> running.step(1, 0), running.step(1, 0)
    (2.0, 3.0)
    """

    def __init__(self, sys: SystemLike | Design, *, name: str | None = None) -> None:
        design = sys if isinstance(sys, Design) else design_of("sys", sys)
        network = feedback_form(design.law, design.noutputs)
        try:
            solve_algebraic_loops(network)
        except IllPosedError:
            raise DesignError(
                "The model responds at once to its input, so this controller would have infinite "
                "gain. Use a filter (alpha > 0), or give the model a lag or a delay."
            ) from None
        errors = [f"{y}_error" for y in design.names.outputs or []]
        super().__init__(
            *pin_integrators(dense(network)),
            design.dt,
            inputs=errors or numbered("e", design.noutputs),
            outputs=design.labels.inputs,
            name=name,
        )
        self._names = design.names
        self._dense_forms: dict[str, ct.StateSpace] = {}
        self._compact = self._contents(), design, network

    @property
    def _time_unit(self) -> str:
        return self._compact[1].units.time

    def _contents(self) -> list[Any]:
        """All that a user could change. A delay line makes A large, but nearly all zeros."""
        contents = [self.dt]
        for matrix in map(np.asarray, (self.A, self.B, self.C, self.D)):
            if matrix.size <= SMALL_MATRIX:
                contents += [matrix.shape, matrix.tobytes()]
                continue
            places = np.flatnonzero(matrix != 0)
            contents += [matrix.shape, places.tobytes(), matrix.flat[places].tobytes()]
        return contents

    def _current(self) -> tuple[Design, Network]:
        """The design and the feedback form: the compact ones, unless the matrices have changed."""
        contents = self._contents()
        if contents != self._compact[0]:
            plain = in_time_unit(
                ct.StateSpace(self.A, self.B, self.C, self.D, self.dt), self._time_unit
            )
            design = replace(design_of("controller", plain), names=self._names)
            self._compact = contents, design, feedback_form(design.law, design.noutputs)
        return self._compact[1:]

    @property
    def _design(self) -> Design:  # type: ignore[override]
        return self._current()[0]

    @property
    def _network(self) -> Network:  # type: ignore[override]
        return self._current()[1]

    def _law(self) -> LinearLaw:
        return LinearLaw(self._design)

    @property
    def method(self) -> str:
        return self._design.method

    @property
    def settings(self) -> Mapping[str, Any]:
        return MappingProxyType(self._design.settings)

    @property
    def info(self) -> Mapping[str, Any]:
        return MappingProxyType(self._design.info)

    @property
    def pid(self) -> ct.TransferFunction | list[ct.TransferFunction] | None:
        """The continuous `PID` of a digital one, a list of them for separate loops, or None."""
        return self.info.get("pid")

    def __getattr__(self, name: str) -> Any:
        if "_compact" in vars(self) and not name.startswith("_") and name in self.settings:
            return self.settings[name]
        raise AttributeError(f"'Controller' object has no attribute or setting {name!r}")

    @property
    def model(self) -> ct.StateSpace | None:
        """The sampled internal model; None for a controller that has none."""
        return self._dense("model", self._design.model, self._names)

    @property
    def q(self) -> ct.StateSpace | None:
        """The IMC controller Q, filter included: this controller is ``Q (I - model Q)**-1``."""
        return self._dense("q", self._design.q, Names(self.input_labels, self.output_labels))

    def _dense(self, key: str, net: Network | None, names: Names) -> ct.StateSpace | None:
        if net is not None and key not in self._dense_forms:
            self._dense_forms[key] = in_time_unit(
                to_state_space(net, self.dt, names), self._time_unit
            )
        return None if net is None else self._dense_forms[key]

    def iosystem(self, name: str | None = None) -> ct.StateSpace:
        """The controller with separate inputs, for ``control.interconnect``.

        All signals are deviations: for an operating point or limits, use ``start(...).iosystem()``.

        Parameters
        ----------
        name : str, optional

        Returns
        -------
        control.StateSpace
            Its inputs are the set points ``r[i]``, the measurements, and any measured
            disturbances. Measurements, disturbances and outputs have the plant's names.
        """
        design = self._design
        labels = design.labels
        return ct.StateSpace(
            *pin_integrators(dense(unconstrained(design.law))),
            self.dt,
            inputs=numbered("r", design.noutputs) + labels.outputs + labels.disturbances,
            outputs=self.output_labels,
            name=name,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        names = {"input_index": self.input_index, "output_index": self.output_index}
        return partial(type(self), name=self.name), (self._design,), names

    def __repr__(self) -> str:
        options = ", ".join(f"{key}={_brief(value)}" for key, value in self.settings.items())
        return (
            f"<Controller {self.method}({options}): {self.input_labels} -> "
            f"{self.output_labels}, dt={self.dt:g}, {self.nstates} states>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> None:
        return None


def as_controller(controller: Any) -> Any:
    """A list of controllers as one, a `Controller` if they are digital; anything else as it is."""
    if not is_controller_list(controller):
        return controller
    diagonal = diagonal_if_list("controller", controller)
    return Controller(controller) if diagonal.dt and diagonal.dt is not True else diagonal


def _brief(value: Any) -> str:
    if isinstance(value, ct.InputOutputSystem):
        return f"<{type(value).__name__}>"
    if isinstance(value, float | np.ndarray):
        text = np.array2string(
            np.asarray(value), separator=", ", threshold=8, formatter={"float": "{:.4g}".format}
        )
        return text.replace("\n", "")
    return repr(value)
