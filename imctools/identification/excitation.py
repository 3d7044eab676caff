"""Input signals for plant tests."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import max_len_seq

from .._numerics import checks
from .._numerics.arrays import Floats

MAX_ORDER, MAX_INPUTS, MAX_VALUES = 24, 100, 10_000_000


def prbs(
    samples: int,
    *,
    inputs: int = 1,
    amplitude: ArrayLike = 1.0,
    center: ArrayLike = 0.0,
    clock: int = 1,
    order: int | None = None,
    seed: int | None = None,
) -> Floats:
    """A pseudo-random binary signal: a maximum-length sequence, which is nearly white.

    Parameters
    ----------
    samples : int
        The length. ``inputs * samples`` is at most 10,000,000.
    inputs : int
        The number of signals.
    amplitude, center : float or list
        Each signal switches between ``center - amplitude`` and ``center + amplitude``.
    clock : int
        The samples for which each bit is held. A longer clock moves the power to lower
        frequencies, which pins down the gain of a slow plant.
    order : int, optional
        From 2 to 24: the sequence repeats after ``2**order - 1`` bits. By default the shortest
        that does not repeat within `samples`.
    seed : int, optional
        Chooses where in the sequence to start.

    Returns
    -------
    array
        ``(inputs, samples)``, or ``(samples,)`` for one input.

    Notes
    -----
    The inputs are one sequence, shifted by equal parts of its period P. Over a whole period,
    ``samples = clock * P``, any two have the correlation -1/P at every lag shorter than
    ``P // inputs - 1`` bits. Over part of a period it is of the order of ``1 / sqrt(bits)``.
    Two calls give shifts of the same sequence, so ask for all the inputs in one.

    Examples
    --------
    >>> sorted(imt.prbs(7, amplitude=2, center=50, seed=0).tolist())
    [48.0, 48.0, 48.0, 52.0, 52.0, 52.0, 52.0]
    """
    inputs = checks.count("inputs", inputs, most=MAX_INPUTS)
    samples = checks.count("samples", samples, most=MAX_VALUES // inputs)
    clock = checks.count("clock", clock, most=samples)
    size = checks.nonnegative_array(
        "amplitude", checks.per_signal("amplitude", amplitude, inputs, "input")
    )
    middle = checks.per_signal("center", center, inputs, "input")
    bit = np.arange(samples) // clock
    if order is None:
        order = max(int(bit[-1]) + 1, inputs, 2).bit_length()
    order = checks.count("order", order, least=max(inputs.bit_length(), 2), most=MAX_ORDER)
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed={checks.show(seed)} must be a whole number from 0.") from None

    sequence = max_len_seq(order)[0]
    period = len(sequence)
    starts = generator.integers(period) + period // inputs * np.arange(inputs)
    signs = 2.0 * sequence[(starts[:, None] + bit) % period] - 1
    signals = middle[:, None] + size[:, None] * signs
    return signals[0] if inputs == 1 else signals
