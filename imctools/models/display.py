"""Write a network as a transfer matrix, in plain text or in LaTeX."""

import re
from typing import NamedTuple

import numpy as np
from scipy.signal import ss2tf

from .._network import quasipolynomial
from .._network.cancel import vanishes
from .._network.limit import steady_gain
from .._network.network import Network
from .._network.realize import dense, dense_order
from .._network.retime import pull_output_delays, states_as_delays
from .._network.unroll import unroll
from .._network.wiring import from_matrices, select
from .._numerics.arrays import ROUNDING_RTOL, Floats, Matrices

MAX_ORDER = 10  # past this a polynomial is neither readable nor accurate
MAX_ELEMENTS = 100  # more would fill the screen
MAX_TERMS = 12  # on each side of a loop's formula, which then fills a line
MAX_EDGES = 60  # a loop with more has too many terms, unless most of them cancel
WIDTH = 100  # characters
TEX_SIGNS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\backslash ",
    "^": r"\hat{\;}",
    "~": r"\sim ",
    "<": r"\lt ",
    ">": r"\gt ",
}


def describe(title: str, net: Network, dt: float, inputs: list[str], outputs: list[str]) -> str:
    """A heading with the signals and the sampling time, above the transfer matrix."""
    is_siso = len(inputs) == len(outputs) == 1
    signals = f"{inputs[0]} -> {outputs[0]}" if is_siso else f"{len(inputs)} in, {len(outputs)} out"
    time_base = f", dt={dt}" if dt else ""
    return f"<{title}: {signals}{time_base}>\n{transfer_matrix(net, inputs, outputs)}"


def transfer_matrix(net: Network, inputs: list[str], outputs: list[str]) -> str:
    """A table of the elements if it fits the page, else one line per element."""
    if len(inputs) * len(outputs) > MAX_ELEMENTS:
        return "(index the system to see its elements)"
    cells = [[element(select(net, [i], [j])) for j in net.inputs] for i in range(net.noutputs)]
    if len(inputs) == len(outputs) == 1:
        return cells[0][0]
    rows = [["", *inputs], *([name, *row] for name, row in zip(outputs, cells, strict=True))]
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    if sum(widths) <= WIDTH:
        return "\n".join("".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(
        f"{output} <- {name}: {cell}"
        for output, row in zip(outputs, cells, strict=True)
        for name, cell in zip(inputs, row, strict=True)
    )


def latex(net: Network, dt: float, inputs: list[str], outputs: list[str]) -> str | None:
    """The equation from the inputs to the outputs, for a notebook; None if it is too large."""
    if len(inputs) * len(outputs) > MAX_ELEMENTS:
        return None

    def matrix(rows: list[list[str]]) -> str:
        if len(inputs) == len(outputs) == 1:
            return rows[0][0]
        body = r" \\[2ex] ".join(" & ".join(row) for row in rows)
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"

    terms = [[_terms(select(net, [i], [j])) for j in net.inputs] for i in range(net.noutputs)]
    cells = [[_sum([term.latex() for term in cell]) for cell in row] for row in terms]
    if len(inputs) == len(outputs) == 1 and len(terms[0][0]) > 1:
        cells = [[rf"\left({cells[0][0]}\right)"]]
    y, u = (matrix([[_latex_text(name)] for name in names]) for names in (outputs, inputs))
    time_base = rf", \quad dt = {_latex_formula(str(dt))}" if dt else ""
    return rf"$${y} = {matrix(cells)} \; {u}{time_base}$$"


def element(net: Network) -> str:
    """One element: a sum of delayed ratios, or a description where that would not read."""
    return _sum([str(term) for term in _terms(net)])


class _Term(NamedTuple):
    """A ratio in plain text, and the words that stand for what is too long to write."""

    top: str = ""
    bottom: str = "1"
    words: str = ""

    def __str__(self) -> str:
        ratio = self.top if self.bottom == "1" else f"{self.top}/{self.bottom}"
        return f"{ratio} ({self.words})".lstrip() if self.words else ratio

    def latex(self) -> str:
        if self.bottom == "1":
            return _latex_formula(self.top) + (rf"\text{{ ({self.words})}}" if self.words else "")
        # The bar of a fraction does the work of parentheses round a whole side.
        whole_side = r"^\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)$"
        sides = (re.sub(whole_side, r"\1", side) for side in (self.top, self.bottom))
        return r"\dfrac{{{}}}{{{}}}".format(*map(_latex_formula, sides))


def _latex_formula(text: str) -> str:
    text = re.sub(r"\^(-?\d+)", r"^{\1}", text)
    text = re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1 \\cdot 10^{\2\3}", text)
    return re.sub(r"exp\(([^()]*)\)", r"\\, e^{\1}", text)


def _latex_text(name: str) -> str:
    """A user's name as text. TeX's own signs are set apart, where every renderer takes them."""
    parts = re.split(f"([{re.escape(''.join(TEX_SIGNS))}])", " ".join(name.split()))
    return "".join(TEX_SIGNS.get(part, rf"\text{{{part}}}") for part in parts if part)


def _terms(net: Network) -> list[_Term]:
    if not len(net.dst) or (not net.discrete and vanishes(net)):
        return []
    if net.discrete:
        rest, (samples,) = pull_output_delays(states_as_delays(net))
        dead_time = f"z^{-samples:g}" if samples else ""
        if rest.is_proper and dense_order(rest) <= MAX_ORDER:
            return [_ratio(dense(rest), dead_time, discrete=True)]
        return _as_one_ratio(states_as_delays(net)) or [
            _Term(dead_time, words=f"response of order {dense_order(rest)}")
        ]
    order = net.nstates
    listed = ", ".join(f"{delay:g}" for delay in np.unique(net.delay[net.delay > 0])) or "none"
    if not net.is_proper:
        return _as_one_ratio(net) or [_Term(words=f"improper, order {order}; delays {listed}")]
    if net.has_delay_loop:
        return _as_one_ratio(net) or [_loop_in_words(net, listed)]
    rest, (delay,) = pull_output_delays(net)
    if not rest.has_delay and order <= MAX_ORDER:
        return [_ratio(dense(rest), _exponential(delay), discrete=False)]
    parts = unroll(net)
    body = from_matrices(parts.body, discrete=False)
    totals = parts.tap_delay[:, None] + parts.port_delay
    terms = []
    for (tap, port), delay in sorted(np.ndenumerate(totals), key=lambda entry: entry[1]):
        path = select(body, [tap], [port])
        if path.nstates > MAX_ORDER:
            terms.append(_Term(_exponential(delay), words=f"system of order {path.nstates}"))
        elif len(path.dst):
            terms.append(_ratio(dense(path), _exponential(delay), discrete=False))
    return terms


def _loop_in_words(net: Network, delays: str) -> _Term:
    (dead_time,) = pull_output_delays(net)[1]
    gain = round(steady_gain(net).item(), 12) + 0.0  # integral action leaves only rounding
    words = f"loop of order {net.nstates} with delays {delays}; steady-state gain {gain:.5g}"
    return _Term(_exponential(dead_time), words=words)


def _as_one_ratio(net: Network) -> list[_Term]:
    """A loop as a ratio of polynomials in s and the delays; nothing if that would not read."""
    is_small = net.nstates <= MAX_ORDER and len(net.dst) <= MAX_EDGES
    sides = quasipolynomial.ratio(net) if is_small else None
    if sides is None or min(sides[1]).delay or max(map(len, sides)) > MAX_TERMS:
        return []
    denominator = sides[1]
    # As in a lag, the lowest power without a delay has size 1, and the highest is positive.
    undelayed = [denominator[term] for term in sorted(denominator) if not term.delay]
    unit = np.copysign(undelayed[0], undelayed[-1])
    scaled = [{term: c / unit for term, c in side.items()} for side in sides]
    return [_Term(*(_quasipolynomial(side, discrete=net.discrete) for side in scaled))]


def _quasipolynomial(terms: quasipolynomial.Quasipolynomial, *, discrete: bool) -> str:
    parts = []
    for delay in sorted({term.delay for term in terms}):
        powers = sorted((term.power for term in terms if term.delay == delay), reverse=True)
        coefficients = np.array([terms[quasipolynomial.Monomial(delay, k)] for k in powers])
        polynomial = _polynomial(coefficients, [_power_of_s(k) for k in powers])
        if delay:
            parts.append(_times(polynomial, f"z^{-delay:g}" if discrete else _exponential(delay)))
        else:
            parts.append(polynomial.strip("()"))
    is_sum = len(parts) > 1 or (len(terms) > 1 and not min(terms).delay)
    return f"({_sum(parts)})" if is_sum else _sum(parts)


def _exponential(delay: float) -> str:
    return f"exp(-{_term(delay, 's')})" if delay else ""


def _power_of_s(power: int) -> str:
    return {0: "", 1: "s"}.get(power, f"s^{power}")


def _times(polynomial: str, dead_time: str) -> str:
    if dead_time and polynomial in ("1", "-1"):
        return polynomial.removesuffix("1") + dead_time
    return f"{polynomial} {dead_time}".rstrip()


def transfer_polynomials(system: Matrices) -> tuple[Floats, Floats]:
    """A single loop's numerator and denominator, of equal length, with rounding set to zero."""
    A, B, C, D = system
    # ss2tf subtracts polynomials, so the units of time and gain are removed to make them alike.
    rate = np.abs(A).max(initial=0.0) or 1.0
    unit = np.abs(B).max(initial=0.0) * np.abs(C).max(initial=0.0) / rate or 1.0
    num, den = (np.ravel(part) for part in ss2tf(A / rate, B / rate / unit, C, D / unit))
    for part in (num, den):
        part[np.abs(part) < ROUNDING_RTOL * np.abs(part).max()] = 0.0
    powers = np.arange(len(den))
    return num * unit * rate**powers, den * rate**powers


def _ratio(system: Matrices, dead_time: str, *, discrete: bool) -> _Term:
    """A single loop as ``numerator dead_time/denominator``."""
    num, den = transfer_polynomials(system)
    powers = np.arange(len(den))
    if discrete:
        symbols = ["" if k == 0 else f"z^-{k}" for k in powers]
    else:
        symbols = [_power_of_s(k) for k in powers[::-1]]
        num, den = (part / abs(den[np.flatnonzero(den)[-1]]) for part in (num, den))
    return _Term(_times(_polynomial(num, symbols), dead_time), _polynomial(den, symbols))


def _polynomial(coefficients: Floats, symbols: list[str]) -> str:
    terms = [_term(c, symbol) for c, symbol in zip(coefficients, symbols, strict=True) if c]
    return f"({_sum(terms)})" if len(terms) > 1 else _sum(terms)


def _term(coefficient: float, symbol: str) -> str:
    text = f"{coefficient:.5g}"
    is_unity = bool(symbol) and text in ("1", "-1")
    return text.removesuffix("1") + symbol if is_unity else f"{text} {symbol}".rstrip()


def _sum(terms: list[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ") or "0"
