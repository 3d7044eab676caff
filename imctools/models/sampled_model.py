"""A model as the designs see it: sampled once, with each output's dead time taken out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from scipy import linalg

from .._network import realize, wiring
from .._network.evaluate import Evaluator
from .._network.network import Network, remembered
from .._network.retime import pull_output_delays, share_delays
from .._numerics.arrays import Complexes, Floats, Ints, Matrices, equilibrate, even_states
from .._numerics.boundary import NONDECAYING_RADIUS, UNSTABLE_RADIUS
from .convert import Names, SystemLike, names_of, network_of, to_state_space
from .delay_system import as_system
from .plant import Units, units_of
from .responses import settling_time
from .sampling import resolve_dt, sampled
from .time_units import in_time_unit


@dataclass(frozen=True, eq=False)
class SampledModel:
    """The discrete model ``diag(z**-row_delay) * delay_free``.

    Designs work on the matrices `delay_free`, so a dead time common to a row costs them nothing.
    `source` is the model before sampling.
    """

    network: Network
    source: Network
    dt: float
    names: Names
    inputs: list[str]
    outputs: list[str]
    units: Units = field(default_factory=Units)

    @property
    def shape(self) -> tuple[int, int]:
        return self.network.noutputs, self.network.ninputs

    @cached_property
    def _rest_and_delays(self) -> tuple[Network, Floats]:
        return pull_output_delays(self.network)

    @property
    def row_delay(self) -> Ints:
        return self._rest_and_delays[1].astype(np.intp)

    @cached_property
    def delay_free(self) -> Matrices:
        """Matrices whose states are alike in size, whatever units the model came in."""
        matrices = realize.dense(self._rest_and_delays[0], for_feedback=True)
        return even_states(matrices, self.scales[1], self._points[::2])

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.network)

    @cached_property
    def poles(self) -> Complexes:
        return realize.modes(self.network)

    @property
    def nondecaying_poles(self) -> Complexes:
        """The integrators and unstable poles."""
        return self.poles[np.abs(self.poles) > NONDECAYING_RADIUS]

    @property
    def is_unstable(self) -> bool:
        """True if a mode grows exponentially."""
        return bool((np.abs(self.poles) > UNSTABLE_RADIUS).any())

    @cached_property
    def settling_samples(self) -> float:
        """The number of samples that the step response takes to show itself."""
        return settling_time(self.network)

    @cached_property
    def scales(self) -> tuple[Floats, Floats]:
        """Factors for outputs and inputs that remove their units from the model."""
        rows, columns = equilibrate(np.linalg.norm(self.evaluator.response(self._points), axis=0))
        rows.flags.writeable = columns.flags.writeable = False  # settings show them to the user
        return rows, columns

    @property
    def _points(self) -> Complexes:
        """Points on the unit circle, from the model's slowest motion to its fastest."""
        return np.exp(1j * np.geomspace(min(3.1 / self.settling_samples, 0.31), 3.1, 9))

    @cached_property
    def steady_states(self) -> tuple[Floats, Floats, Floats]:
        """A basis of the equilibria, as columns of states, inputs and outputs."""
        A, B, C, D = self.delay_free
        n = len(A)
        columns = self.scales[1]
        basis = linalg.qr(np.hstack([A - np.eye(n), B * columns]).T)[0][:, n:]
        x, u = basis[:n], columns[:, None] * basis[n:]
        return x, u, C @ x + D @ u

    def with_readout(self, C: Floats, D: Floats) -> Network:
        """The model with the undelayed outputs ``C x + D u`` too, on the states of `delay_free`."""
        own = self.delay_free
        both = Matrices(own.A, own.B, np.vstack([own.C, C]), np.vstack([own.D, D]))
        lines = wiring.delays(np.append(self.row_delay, np.zeros(len(C))), discrete=True)
        return wiring.product(lines, wiring.from_matrices(both, discrete=True))

    def state_space(self, net: Network, names: Names) -> ct.StateSpace:
        """The python-control form of a network with this model's sampling time."""
        return in_time_unit(to_state_space(net, self.dt, names), self.units.time)


def sample_model(model: SystemLike, dt: float | None, name: str = "model") -> SampledModel:
    """Check and sample a user's model."""
    system = as_system(name, model)
    dt = resolve_dt(name, system.dt, dt)
    source = network_of(system)
    realize.check_dense_lags(source)
    net = sampled(name, source, dt)
    labels = system.input_labels, system.output_labels
    return _sampled_model(net, source, dt, names_of(system), *labels, units_of(system))


@remembered  # a search designs for one model many times
def _sampled_model(net: Network, *facts: Any) -> SampledModel:
    if realize.dense_order(net) > realize.MAX_DENSE_STATES:
        forms = share_delays(net), share_delays(net.transpose())
        realize.check_dense_order(min(map(realize.dense_order, forms)))
    return SampledModel(net, *facts)
