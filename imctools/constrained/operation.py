"""What `review` and `report` need of an `MPC` or of a run of one, in a single form."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._numerics.arrays import Bools
from ..controller.limits import Limits, limit_arrays, no_limits
from ..controller.running import checkpoint_of
from .controller import MPC, design_of_mpc
from .design import MPCDesign
from .running import RunningMPC
from .steady_states import RestingPoint, SteadyStates


class Operation:
    """The design and the limits that are in force.

    Attributes
    ----------
    run : RunningMPC or None
        A copy of the run, if one was given. Only a run has an operating point.
    outputs_in_service, inputs_in_service : arrays of bool
    design, limits
        Without the outputs that are out of service, and with such inputs held by equal limits.
    """

    def __init__(self, controller: MPC | RunningMPC) -> None:
        self.run = controller.snapshot() if isinstance(controller, RunningMPC) else None
        if isinstance(controller, RunningMPC):
            setup, state, _, _ = checkpoint_of(controller)
            whole = setup.law.design
            in_service = state.law.in_service
            limits = setup.limits or no_limits(whole.labels)
            held = state.u
        else:
            whole = design_of_mpc(controller)
            in_service = np.ones(sum(whole.forced.shape[1::2]), bool)
            stated = limit_arrays(whole.limits, whole.labels, on_outputs=True)
            limits = stated or no_limits(whole.labels)
            held = limits.u_min
        self.outputs_in_service, self.inputs_in_service = np.split(in_service, [len(limits.y_min)])
        self.design = _without_outputs(whole, self.outputs_in_service)
        self.limits = limits._replace(
            u_min=np.where(self.inputs_in_service, limits.u_min, held),
            u_max=np.where(self.inputs_in_service, limits.u_max, held),
        )

    @cached_property
    def steady_states(self) -> SteadyStates:
        return SteadyStates(self.design, self.limits)

    @cached_property
    def controller(self) -> MPC:
        """An `MPC` with the run's present limits, and with its signals in service."""
        return MPC(replace(self.design, limits=Limits(**self.limits._asdict())))

    def present_steady_state(self) -> RestingPoint | None:
        """The steady state for which the run is heading, if there is a run."""
        if self.run is None:
            return None
        setup, state, _, _ = checkpoint_of(self.run)
        memory, _ = state.law.memory.advance(np.append(state.law.signals, state.u - setup.u0))
        signals = np.concatenate([state.y, state.d, 0 * state.u])
        final = memory.output(signals)[-len(state.y) :]
        final = final + setup.y0 * ~self.steady_states.integrating
        level = np.where(self.design.has_setpoint, state.r, state.y)
        return self.steady_states.after(state.u, final, setup.y0 + level)


def _without_outputs(design: MPCDesign, in_service: Bools) -> MPCDesign:
    if in_service.all():
        return design
    ranks = design.ranks and replace(
        design.ranks,
        integrating=design.ranks.integrating & in_service,
        setpoint_rank=np.where(in_service, design.ranks.setpoint_rank, np.inf),
    )
    settings = dict(design.settings)
    if design.has_prices:
        settings["output_price"] = settings["output_price"] * in_service
    weight = design.output_weight * in_service
    reason = "An output is out of service."
    return replace(design, output_weight=weight, ranks=ranks, settings=settings, linear=reason)
