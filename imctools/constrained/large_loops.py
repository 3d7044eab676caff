"""Whether a loop is stable, even one so large that counting its poles would take minutes."""

import numpy as np

from .._network import wiring
from .._network.circle import ModeCount, count_modes
from .._network.network import Network
from .._network.stepper import Stepper
from ..models.responses import settling_time

COUNTED_ELEMENTS = 400  # up to here a count of the modes takes a second or so
JUDGED_ELEMENTS = 1000  # the robustness of a larger loop takes many times as long as its design
GROWTH_RATIO = 3.0  # a drift or a ramp at most doubles over the second half of a run
DECAY_RATIO = 0.9  # a response that ends below this share of its early peak is dying out
SETTLING_TIMES = 4  # of the plant, for which the loop is run
MOST_SAMPLES = 20_000
DIVERGED_RATIO = 1e6  # over an eighth of the run, which is then stopped before it overflows


def loop_modes(plant: Network, controller: Network) -> ModeCount:
    """The loop's modes that do not decay. Of a large loop, only whether a run shows any."""
    loop = wiring.close_loop(controller, plant)  # a cancelled zero shows only in the inputs
    if plant.noutputs * plant.ninputs <= COUNTED_ELEMENTS:
        return count_modes(loop)
    ratio = _pulse_decay(plant, loop)
    return ModeCount(
        beyond=int(ratio > GROWTH_RATIO),
        on=int(DECAY_RATIO < ratio <= GROWTH_RATIO),
        method="a run",
    )


def _pulse_decay(plant: Network, loop: Network) -> float:
    """What is left of a pulse in all inputs of a closed loop, as a share of its early peak.

    It is above 1 if the loop grows, and far below if it is stable. A mode that is much slower than
    the `plant` escapes it, so it is evidence and no proof.
    """
    samples = int(min(SETTLING_TIMES * settling_time(plant), MOST_SAMPLES))
    stepper = Stepper(loop)
    pulse = np.random.default_rng(0).uniform(0.5, 1.5, loop.ninputs)
    pulse[::2] *= -1
    stepper.advance(pulse)
    rest = np.zeros(loop.ninputs)
    peaks = []
    for _ in range(8):
        with np.errstate(all="ignore"):
            peaks.append(np.abs([stepper.advance(rest) for _ in range(samples // 8 + 1)]).max())
        if not peaks[-1] <= DIVERGED_RATIO * (max(peaks[:-1], default=0.0) or np.inf):
            return np.inf
    return float(peaks[-1] / (max(peaks[:4]) or 1.0))
