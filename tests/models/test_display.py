"""Closed loops as formulas, in plain text and in a notebook."""

import re

import control as ct
import numpy as np
import pytest

import imctools as imt

s = ct.tf("s")
G = imt.fopdt(2, 10, 3)


def evaluated(formula, **names):
    """The value of a printed formula, once it is written as Python."""
    code = re.sub(r"(?<=[\d)s]) (?=[sze])", "*", formula).replace("^", "**")
    return eval(code, {"exp": np.exp, **names})


@pytest.mark.parametrize(
    "loop",
    [
        imt.feedback(G * imt.PID(0.8, 10)),
        imt.feedback(imt.delay(0.2) / (s - 1), imt.PID(2.5, 3, 0.1, tf=0.01)),
        imt.feedback(1, -0.5 * imt.delay(1)),
        imt.feedback(imt.feedback(G) * imt.fopdt(1, 30, 7)),
        imt.feedback(0.1 * imt.plants.wood_berry()[0, 0], imt.delay(0.25)),
    ],
)
def test_a_printed_loop_has_the_loops_value(loop):
    x = 0.1 + 0.3j
    assert evaluated(str(loop).splitlines()[1], s=x) == pytest.approx(loop(x), rel=1e-3)


def test_a_discrete_loop_with_a_long_delay_prints_its_few_terms():
    loop = imt.feedback(imt.with_delay(ct.tf(0.1, [1, -0.8], 1), 30))
    assert str(loop).splitlines()[1] == "0.1 z^-31/(1 - 0.8 z^-1 + 0.1 z^-31)"


def test_paths_that_cancel_print_as_zero():
    assert str(G - G).endswith("\n0")


def test_a_loop_too_large_to_write_is_described():
    loop = imt.feedback(
        imt.plants.wood_berry() * imt.append(imt.PID(0.375, 8.29), imt.PID(-0.075, 23.6))
    )
    assert "exp(-7 s) (loop of order 6 with delays 1, 3, 7; steady-state gain 0)" in str(loop)


def test_a_notebook_shows_the_equation():
    named = imt.DelaySystem(G, inputs="u", outputs="y")
    assert named._repr_latex_() == r"$$\text{y} = \dfrac{2 \, e^{-3 s}}{10 s + 1} \; \text{u}$$"
    loop = imt.feedback(1e-7 * G * imt.PID(0.8, 10))._repr_latex_()
    assert r"{10 s^{2} + s + (1.6 \cdot 10^{-7} s + 1.6 \cdot 10^{-8}) \, e^{-3 s}}" in loop
    assert imt.plants.wood_berry()._repr_latex_().count(r"\begin{bmatrix}") == 3
    assert "dt = 0.5" in imt.DelaySystem(imt.c2d(G, 0.5))._repr_latex_()
    assert imt.delay(np.ones(11))._repr_latex_() is None


def test_names_stay_text_in_a_notebook():
    latex = imt.DelaySystem(G, inputs=r"}\href{x}$$", outputs="T_1 <b>50%")._repr_latex_()
    assert latex.startswith(r"$$\text{T}\_\text{1 }\lt \text{b}\gt \text{50}\% =")
    assert latex.endswith(r"\}\backslash \text{href}\{\text{x}\}\$\$$$")


@pytest.mark.parametrize(
    ("system", "formula"),
    [
        (imt.PID(1, 2, 0.1) * G * 2, "(0.4 s^2 + 4 s + 2) exp(-3 s)/(10 s^2 + s)"),
        (imt.PID(1, 2, 0.1) * imt.delay(1), "(0.1 s^2 + s + 0.5) exp(-s)/s"),
        (s**2 * G, "2 s^2 exp(-3 s)/(10 s + 1)"),
    ],
)
def test_a_product_with_derivatives_prints_as_one_ratio(system, formula):
    assert str(system).splitlines()[1] == formula
