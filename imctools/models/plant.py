"""A model together with what is known about the process it describes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from .convert import SystemLike, model_of
from .delay_system import DelaySystem, Labels
from .time_units import shared_time_unit, stated_time_unit
from .uncertainty import Uncertainty, as_uncertainty, select_uncertainty


class Plant(DelaySystem):
    """A `DelaySystem` from the catalogue, a model file or a fit.

    Parameters
    ----------
    sys, inputs, outputs, name
        As for `DelaySystem`. The other arguments become attributes.
    description, source : str
    time_unit : str
        By default that of `sys`, if it has one. No time is converted.
    units : dict
        The unit of each signal for which one is known, by name.
    disturbance_model : DelaySystem or None
        The model from disturbances to the outputs.
    suggested_dt : float or None
        A sampling time that suits the process.
    uncertainty : Uncertainty or None
        How wrong the model may be, if that is known.

    Raises
    ------
    TypeError, ValueError
        As for `DelaySystem`.

    Notes
    -----
    Indexing gives a `Plant`, with the units, the uncertainty and the disturbance model of that
    part. Arithmetic and connection give a plain `DelaySystem`, which keeps only the unit of time.
    They warn if two systems state different ones.

    Examples
    --------
    >>> oven = imt.Plant(imt.fopdt([[2, 1]], 10, 3), outputs="T", units={"T": "K"})
    >>> oven[0, 1].units
    {'T': 'K'}
    """

    def __init__(
        self,
        sys: SystemLike,
        *,
        inputs: Labels = None,
        outputs: Labels = None,
        name: str | None = None,
        description: str = "",
        source: str = "",
        time_unit: str = "",
        units: Mapping[str, str] | None = None,
        disturbance_model: DelaySystem | None = None,
        suggested_dt: float | None = None,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        super().__init__(sys, inputs=inputs, outputs=outputs, name=name)
        self.description = description
        self.source = source
        self.time_unit = time_unit or stated_time_unit(sys)
        self.units = dict(units or {})
        if disturbance_model is not None:
            disturbance_model = DelaySystem(disturbance_model, outputs=self.output_labels)
            unit = shared_time_unit({"sys": self, "disturbance_model": disturbance_model})
            disturbance_model._time_unit = disturbance_model._time_unit or unit
        self.disturbance_model = disturbance_model
        self.suggested_dt = suggested_dt
        self.uncertainty = None if uncertainty is None else as_uncertainty(uncertainty)

    @property
    def _time_unit(self) -> str:
        return self.time_unit

    @_time_unit.setter
    def _time_unit(self, unit: str) -> None:
        self.time_unit = unit

    def _select(self, rows: list[int], columns: list[int]) -> DelaySystem:
        part = with_units_of(self, super()._select(rows, columns))
        part.description = self.description
        part.source = self.source
        if self.uncertainty is not None:
            part.uncertainty = select_uncertainty(self.uncertainty, self.shape, rows, columns)
        if self.disturbance_model is not None:
            part.disturbance_model = self.disturbance_model[rows, :]
        return part


@dataclass(frozen=True)
class Units:
    """The unit of time, and that of each signal by name, as far as they are known."""

    time: str = ""
    signals: Mapping[str, str] = field(default_factory=dict)


def units_of(source: SystemLike) -> Units:
    plant = model_of(source)
    return Units(stated_time_unit(plant), dict(plant.units) if isinstance(plant, Plant) else {})


def with_units_of(source: SystemLike, system: DelaySystem) -> DelaySystem:
    """`system` as a `Plant`, if `source` is one, with the units of the signals that they share."""
    plant = model_of(source)
    if not isinstance(plant, Plant):
        return system
    dropped = {*plant.input_labels, *plant.output_labels}
    dropped -= {*system.input_labels, *system.output_labels}
    units = {signal: unit for signal, unit in plant.units.items() if signal not in dropped}
    return Plant(system, units=units)
