"""A model together with what is known about the process it describes."""

from collections.abc import Mapping
from typing import Any

from .delay_system import DelaySystem, Labels
from .uncertainty import Uncertainty, as_uncertainty


class Plant(DelaySystem):
    """A `DelaySystem` from the catalogue, a model file or a fit.

    Parameters
    ----------
    sys, inputs, outputs, name
        As for `DelaySystem`. The other arguments become attributes.
    description, source : str
    time_unit : str
    units : dict
        The unit of each signal for which one is known, by name.
    disturbance_model : DelaySystem or None
        The model from disturbances to the outputs.
    suggested_dt : float or None
        A sampling time that suits the process.
    uncertainty : Uncertainty or None
        How wrong the model may be, if that is known.
    """

    def __init__(
        self,
        sys: Any,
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
        self.description, self.source = description, source
        self.time_unit, self.units = time_unit, dict(units or {})
        self.disturbance_model = disturbance_model and DelaySystem(
            disturbance_model, outputs=self.output_labels
        )
        self.suggested_dt = suggested_dt
        self.uncertainty = None if uncertainty is None else as_uncertainty(uncertainty)
