"""From an inverse and its filter to a controller that is known to stabilize its model."""

import numpy as np

from .._network import wiring
from .._network.circle import count_modes
from .._network.hidden import drop_hidden_modes
from .._network.minimal import count_nondecaying
from .._network.network import Network
from .._numerics.boundary import NONDECAYING_RADIUS
from ..controller.controller import Controller
from ..controller.design import Design
from ..controller.metadata import DesignInfo, DesignSettings
from ..controller.structure import Inverse, internal_model_law
from ..errors import DesignError
from ..models.convert import network_of
from ..models.sampled_model import SampledModel
from .feedforward import Feedforward


def is_stable(net: Network) -> bool:
    """True if every mode of a discrete network decays, hidden ones too."""
    count = count_modes(net)
    return not (count.beyond or count.on)


def stable_law(
    inverse: Inverse,
    error_filter: Network,
    setpoint_filter: Network | None = None,
    feedforward: Feedforward | None = None,
) -> Network:
    """The internal model law, without the model's integrators and unstable poles.

    The filter has cancelled them, but they would still grow inside the controller.
    """
    block = feedforward.block if feedforward else None
    law = internal_model_law(
        inverse, error_filter, setpoint_filter=setpoint_filter, disturbance=block
    )
    try:
        return drop_hidden_modes(law, NONDECAYING_RADIUS)
    except np.linalg.LinAlgError:
        if feedforward and not count_nondecaying(inverse.predictor):
            raise DesignError(
                "disturbance_model has an integrator or unstable pole that the model does not, "
                "and this method's feedforward would grow with it. Use imc, or no feedforward."
            ) from None
        raise DesignError(
            "The model's unstable poles cannot be cancelled inside the controller in double "
            "precision: they grow too much within the dead time, or a zero lies next to one."
        ) from None


def assemble(
    method: str,
    model: SampledModel,
    inverse: Inverse,
    error_filter: Network,
    settings: DesignSettings,
    info: DesignInfo,
    setpoint_filter: Network | None = None,
    feedforward: Feedforward | None = None,
    law: Network | None = None,
) -> Controller:
    """The IMC controller with this inverse and filter, once it is seen to stabilize `model`.

    A method that runs it in another structure, such as a Smith predictor, gives that `law`.
    """
    law = law or stable_law(inverse, error_filter, setpoint_filter, feedforward)
    names, load = (feedforward.names, feedforward.model) if feedforward else ((), None)
    if feedforward:
        info = info | {"causal_share": feedforward.causal_share}
    p = model.shape[0]
    q = inverse.q(error_filter)
    parts = law, model.network, q, names, settings, info, load
    controller = Controller(Design(method, model.dt, model.names, p, *parts, model.units))
    if not is_stable(wiring.close_loop(model.network, network_of(controller))):
        raise DesignError(
            f"The {method} design does not stabilize its own model. Either it inverts a zero "
            "outside the unit circle, or the model has an integrator or unstable pole that no "
            "input reaches or no output shows, or the design needs a gain too high for double "
            "precision: then use a longer dt or more weight."
        )
    return controller
