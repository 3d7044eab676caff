"""The network that predicts where the outputs go if no input moves.

The prediction is the model's, plus its present error carried on. That error is taken to be what
a step in a load at the plant's input would leave: a constant, and the output's own non-decaying
modes. So it goes on as a ramp behind an integrator, and as a parabola behind two. Those modes
then cancel in the network, which is stable even if the model is not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._network import wiring
from .._network.hidden import drop_hidden_modes
from .._network.limit import steady_gain
from .._network.network import STATE, Network
from .._network.realize import modes
from .._network.retime import pull_output_delays
from .._numerics.arrays import Bools, Complexes, Floats, Ints
from .._numerics.boundary import NEAR_CIRCLE_RADIUS, NONDECAYING_RADIUS
from ..errors import DesignError
from .sparse_model import predictions, sparse_model, with_fewest_states

MOST_INTEGRATORS = 2  # in series; rounding scatters more too widely to cancel them


class FinalGain(NamedTuple):
    """The steady-state gain of each output, after one difference for each of its `integrators`."""

    gain: Floats
    integrators: Ints


def final_gain(model: Network) -> FinalGain:
    """The gain, or the slope or the acceleration per sample where an output integrates."""
    gain = steady_gain(model)
    integrators = np.zeros(model.noutputs, np.intp)
    while (grows := np.asarray(~np.isfinite(gain).all(axis=1))).any():
        integrators += grows
        if integrators.max() > MOST_INTEGRATORS:
            raise DesignError(
                f"model has more than {MOST_INTEGRATORS} integrators in series. Close an inner "
                "loop first, or use imc with limits."
            )
        gain[grows] = _gain_of_differences(outputs_of(model, grows), integrators[grows])
    return FinalGain(gain, integrators)


def _gain_of_differences(net: Network, counts: Ints) -> Floats:
    unit = np.eye(net.noutputs)
    for k in range(counts.max()):
        difference = wiring.from_taps(np.stack([unit, -unit * (counts > k)], axis=2))
        net = wiring.product(difference, net)
    return steady_gain(net)


def outputs_of(net: Network, marks: Bools) -> Network:
    """The network of the marked outputs."""
    return net if marks.all() else wiring.select(net, np.flatnonzero(marks), net.inputs)


def nondecaying_poles(net: Network) -> list[Complexes]:
    """For each output, the poles on a path to it that do not decay."""

    def poles_of(part: Network) -> Complexes:
        poles = modes(part)
        return poles[np.abs(poles) > NONDECAYING_RADIUS]

    if not len(poles_of(net)):
        return [np.zeros(0, complex)] * net.noutputs
    return [poles_of(outputs_of(net, marks)) for marks in np.eye(net.noutputs, dtype=bool)]


def by_groups(
    model: Network, load: Network | None, build: Callable[[Bools, Network, Network | None], Network]
) -> Network:
    """A network from ``[y, d, u]``, built separately for the outputs that have non-decaying poles.

    Cancelling those poles takes dense matrices, and in a large unit only a few levels have any.
    `build` gets a group's mask, model and disturbance model. Its network has any number of rows of
    outputs, each with one entry for each member of the group.
    """
    poles = [nondecaying_poles(net) for net in (model, load) if net is not None]
    has_poles = np.any([[len(one) for one in each] for each in poles], axis=0)
    if has_poles.all() or not has_poles.any():
        return build(np.ones(model.noutputs, bool), model, load)
    w = wiring.Wiring(discrete=True)
    y = w.signal(model.noutputs)
    others = w.signal(model.ninputs + (0 if load is None else load.ninputs))
    parts = []
    for group in (has_poles, ~has_poles):
        own_load = None if load is None else outputs_of(load, group)
        part = build(group, outputs_of(model, group), own_load)
        parts.append(w.through(part, y[group], others).reshape(-1, group.sum()))
    places = np.argsort(np.argsort(~has_poles, kind="stable"))
    return w.graph(np.append(y, others), np.hstack(parts)[:, places].ravel())


def free_response(
    model: Network, load: Network | None, ahead: Ints, final: FinalGain, pole: float
) -> Network:
    """From ``[y, d, applied u]`` to the outputs `ahead`, and then to where `final` says they end.

    The modes of the model's error are estimated by an observer with all its poles at `pole`.
    """

    def build(group: Bools, model: Network, load: Network | None) -> Network:
        own_final = FinalGain(final.gain[group], final.integrators[group])
        try:
            wired = _predictor(model, load, ahead[:, group], own_final, pole)
            return drop_hidden_modes(wired, NONDECAYING_RADIUS)
        except np.linalg.LinAlgError:
            raise DesignError(
                "The unstable poles cannot be cancelled in the prediction: disturbance_model has "
                "one that the model lacks, or they grow too much within the dead time."
            ) from None

    return by_groups(model, load, build)


def _predictor(
    model: Network, load: Network | None, ahead: Ints, final: FinalGain, pole: float
) -> Network:
    steps, p = ahead.shape
    w = wiring.Wiring(discrete=True)
    y = w.signal(p)
    d = w.signal(0 if load is None else load.ninputs)
    u = w.signal(model.ninputs)
    error = w.signal(p)
    w.link(error, y)

    rest, row_delay = pull_output_delays(model)
    matrices = sparse_model(with_fewest_states(rest))
    rows = predictions(matrices, ahead[0] - row_delay.astype(np.intp), steps)
    modelled, free = matrices.wire(w, u, rows, held_age=1)
    w.link(error, modelled, -1.0, row_delay)
    end = w.signal(p)
    w.mix(end, u, final.gain, delay=1)
    if load is not None:
        matrices = sparse_model(with_fewest_states(load))
        modelled, effect = matrices.wire(w, d, predictions(matrices, ahead[0], steps), held_age=0)
        w.link(error, modelled, -1.0)
        w.link(free, effect)
        w.mix(end, d, _load_gain(load, final.integrators))

    predicted = np.append(free, end)
    for i, poles in enumerate(nondecaying_poles(model)):
        unstable = poles[np.abs(poles - 1) > 1 - NEAR_CIRCLE_RADIUS]
        if final.integrators[i] or len(unstable):
            observer = _observer(final.integrators[i], unstable, ahead[:, i], pole)
            w.link(predicted[i::p], w.through(observer, error[[i]]))
        else:
            w.link(predicted[i::p], error[i])
    return w.graph(np.concatenate([y, d, u]), predicted)


def _load_gain(load: Network, integrators: Ints) -> Floats:
    gain = _gain_of_differences(load, integrators)
    if not np.isfinite(gain).all():
        raise DesignError(
            "disturbance_model integrates where the inputs do not, so no input could hold that "
            "output for long. Leave that disturbance to the feedback."
        )
    return gain


def _observer(integrators: int, unstable: Complexes, ahead: Ints, pole: float) -> Network:
    """From an output's error to its values `ahead`, and then to its final value or difference.

    Let q have a root at each of the error's modes, and ``D = (z - pole)**n`` one root fewer. The
    filter ``N / D`` predicts each mode exactly k samples ahead if ``N = z**k D`` modulo q. The
    polynomials are in ``x = (z - 1) / (1 - pole)``, so that slow poles lose no digits.
    """
    rate = 1 - pole
    n = integrators + len(unstable)
    others = polynomial.polyfromroots((unstable - 1) / rate).real
    q = np.pad(others, (integrators + 1, 0))
    den = polynomial.polyfromroots(-np.ones(n))
    times_z = np.eye(n + 1) + rate * polynomial.polycompanion(q)
    numerators = [np.linalg.matrix_power(times_z, ahead[0]) @ den]
    for _ in ahead[1:]:
        numerators.append(times_z @ numerators[-1])
    numerators.append(rate**integrators * q[1:] / others[0])

    w = wiring.Wiring(discrete=True)
    error = w.signal(1)
    powers = np.append(w.signal(n, STATE), error)  # x**j / D of the error, once the last is closed
    w.link(error, powers[:-1], -den[:-1])
    w.link(powers[:-1], [powers[:-1], powers[1:]], [[1.0], [rate]])
    predicted = w.signal(len(numerators))
    w.mix(predicted, powers, np.array(numerators))
    return w.finish(error, predicted)
