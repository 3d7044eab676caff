"""What a few points of the frequency response tell of a set of equations.

They show which terms are only rounding, and which signals are copies of one another.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._numerics.arrays import Complexes, Floats, equilibrate
from .equations import Equations, Sum, longest_lags, simplified, transposed

ANGLES = np.array([1e-3, 0.05, 1.3])  # low, middle and high, and no simple fraction of pi
NEGLIGIBLE_RTOL = 1e-12  # of a sum: dense algebra leaves up to this, and 1e-9 of a move is promised
SAME_SIGNAL_RTOL = 1e-11  # the rounding of a response behind the longest dead time
SAME_SIGNAL_DIGITS = 14  # of the factor between two such signals; further ones are rounding


def _points(equations: Equations) -> Complexes:
    """Points at different radii, so near the unit circle that no delay shrinks a signal by much."""
    longest = max(longest_lags(equations).values(), default=0)
    return np.exp(np.arange(1, len(ANGLES) + 1) / (1000 + longest) + 1j * ANGLES)


def _responses(equations: Equations, z: Complexes) -> dict[str, Complexes]:
    """Each signal's transfer function from the inputs, as ``(points, inputs)``."""
    inputs = [name for name in transposed(equations) if name not in equations]
    number = {name: k for k, name in enumerate([*inputs, *equations])}
    entries = [
        (number[name], number[source], lag, gain)
        for name, terms in equations.items()
        for (source, lag), gain in terms.items()
    ]
    rows, columns, lags, gains = np.reshape(entries, (-1, 4)).T
    places = rows.astype(int), columns.astype(int)
    size = len(number)
    found = []
    for point in z:
        coupling = sparse.csc_array((gains * point**-lags, places), (size, size))
        system = sparse.eye_array(size, format="csc") - coupling
        factors = splu(system, diag_pivot_thresh=0.0)  # so that what no path reaches is exactly 0
        found.append(factors.solve(np.eye(size, len(inputs), dtype=complex)))
    return dict(zip(number, np.stack(found, axis=1), strict=True))


def negligible_gains(equations: Equations, outputs: Sequence[str]) -> dict[tuple[str, str], float]:
    """By (signal, source), the gain below which that term is mere rounding at all frequencies.

    The inputs are scaled to have equal effects on the outputs, so units do not matter. A
    state's terms are compared with its change, and not with its value.
    """
    if not any(equations.values()):
        return {}
    responses = _responses(equations, _points(equations))
    _, inputs = equilibrate(np.abs([responses[name] for name in outputs]).max(axis=1))
    size: dict[str, Floats] = {
        name: np.abs(response * inputs).max(axis=1) + np.finfo(float).tiny
        for name, response in responses.items()
    }
    gains = {}
    for name, terms in equations.items():
        changes = {term: gain - (term == (name, 1)) for term, gain in terms.items()}
        total = sum(abs(gain) * size[source] for (source, _), gain in changes.items())
        with np.errstate(over="ignore"):
            for source in {source for source, _ in terms}:
                gains[name, source] = NEGLIGIBLE_RTOL * float((total / size[source]).min())
    return gains


def without_negligible_terms(equations: Equations, outputs: Sequence[str]) -> Equations:
    """Without the terms that are rounding, which dense matrices have where zeros were meant."""
    least = negligible_gains(equations, outputs)
    kept = {
        name: {term: gain for term, gain in terms.items() if abs(gain) > least[name, term[0]]}
        for name, terms in equations.items()
    }
    return simplified(kept, outputs)


def copies(equations: Equations, signals: Collection[str], originals: Sequence[str]) -> Equations:
    """For each of `signals` that is one of `originals` but for a factor and a delay, that term."""
    z = _points(equations)
    responses = _responses(equations, z)
    found = {}
    for name in signals:
        terms = (_as_copy(responses[name], one, responses[one], z) for one in originals)
        if term := next(filter(None, terms), None):
            found[name] = term
    return found


def _as_copy(response: Complexes, name: str, original: Complexes, z: Complexes) -> Sum | None:
    main = np.argmax(np.abs(response[0]))
    if not (original[:, main].all() and response[:, main].all()):
        return None
    ratio = response[:, main] / original[:, main]
    lag = round(np.log(abs(ratio[0] / ratio[1])) / np.log(abs(z[1] / z[0])))
    if not 0 <= lag < 1 / np.log(abs(z[0])):
        return None
    gain = float(f"{(ratio[0] * z[0] ** lag).real:.{SAME_SIGNAL_DIGITS}g}")
    copy = gain * z[:, None] ** -lag * original
    is_same = np.allclose(copy, response, rtol=SAME_SIGNAL_RTOL, atol=0)
    return {(name, lag): gain} if is_same else None
