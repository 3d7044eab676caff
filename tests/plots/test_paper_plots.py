"""Units, marks, lists of systems and legends, and the data of the Nichols, gang and pole plots."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import imctools as imt

s = ct.tf("s")
LOOP = 0.5 * imt.delay(1) / s  # gain margin pi, at pi / 2; crossover at 0.5; Ms 1.590490
LAG = ct.tf(2, [1, 3, 3, 1], name="lag")
PLOTS = [
    imt.bode,
    imt.singular_values,
    imt.nyquist,
    imt.nichols,
    imt.gang_of_four,
    imt.pole_zero,
    imt.root_locus,
]


def entries(plot):
    return [text.get_text() for text in plot.axes[0, 0].get_legend().get_texts()]


@pytest.mark.parametrize("draw", PLOTS)
def test_a_list_with_line_options_and_a_legend_clear_of_the_curves(draw):
    plot = draw([LAG, 3 / (s + 2)], color="green", lw=3)
    assert len(plot.data) == 2
    assert {"lag", "system 2"} <= {entry.partition(":")[0] for entry in entries(plot)}
    for axis in plot.axes.flat:
        assert (axis.lines[0].get_color(), axis.lines[0].get_linewidth()) == ("green", 3)
    plot.figure.draw_without_rendering()
    box = plot.axes[0, 0].get_legend().get_window_extent()
    assert not any(box.overlaps(axis.bbox) for axis in plot.axes.flat)
    assert all(plot.figure.bbox.contains(*corner) for corner in box.corners())
    with pytest.raises(AttributeError, match=r"plot.data\[k\].count"):
        _ = plot.count


@pytest.mark.parametrize("draw", PLOTS)
def test_bad_options_are_named_before_a_figure_is_made(draw):
    with pytest.raises(TypeError, match="colour= is an option neither"):
        draw(1 / (s + 1), colour="red")
    with pytest.raises(ValueError, match="one label for each"):
        draw([LAG, LAG], label="one")
    assert not plt.get_fignums()


def test_room_is_made_for_the_legend_in_a_users_figure():
    figure, axis = plt.subplots()
    imt.nyquist(LAG, ax=axis, label="lag")
    assert axis.get_legend().get_window_extent().y0 >= figure.bbox.y0


def test_a_list_of_controllers_is_compared_on_one_loop_and_diagonal_on_several():
    controllers = [imt.PID(0.375, 8.29), imt.PID(-0.075, 23.6)]
    compared = imt.nyquist(imt.fopdt(2, 10, 3), controllers)
    assert [one.stable for one in compared.data] == [True, False]
    assert imt.nyquist(imt.plants.wood_berry(), controllers).stable


def test_decibels_and_cycles_change_the_picture_and_not_the_data():
    plot = imt.bode(LOOP, dB=True, Hz=True, deg=False, omega_limits=(0.01, 1), omega_num=3)
    omega = 2 * np.pi * np.array([0.01, 0.1, 1])
    assert_allclose([plot.omega, plot.magnitude], [omega, 0.5 / omega])
    gain, phase = (axis.lines[0].get_data() for axis in plot.axes[:, 0])
    assert_allclose(gain, [[0.01, 0.1, 1], 20 * np.log10(0.5 / omega)])
    assert_allclose(phase[1], -np.pi / 2 - omega)


def test_a_range_is_resolved_and_two_frequencies_stay_two():
    ringing = 1 / (s**2 + 2e-4 * s + 1)
    found = imt.bode_response(ringing, omega_limits=(0.3, 7))
    assert_allclose([*found.omega[[0, -1]], found.magnitude.max()], [0.3, 7, 5000], rtol=1e-4)
    assert imt.bode(ringing, [0.3, 7]).omega.tolist() == [0.3, 7]


def test_the_systems_of_a_list_share_a_range_that_holds_every_crossover():
    slow, fast, sampled = imt.bode([1e-3 / s, 1e3 / s, imt.c2d(LAG, 0.5)]).data
    assert_allclose(slow.omega[[0, -1]], fast.omega[[0, -1]])
    assert slow.omega[0] < 1e-3 < 1e3 < slow.omega[-1]
    assert sampled.omega[-1] == pytest.approx(2 * np.pi)


def test_the_margins_are_marked_where_they_are():
    plot = imt.bode(LOOP, display_margins=True)
    assert entries(plot) == ["GM 3.14 at 1.57, PM 61.4\N{DEGREE SIGN} at 0.5"]
    gain, phase = (
        next(line.get_data() for line in axis.lines if line.get_marker() == "o")
        for axis in plot.axes[:, 0]
    )
    assert_allclose(gain, [[np.pi / 2] * 2, [1 / np.pi, 1]])
    assert_allclose(phase, [[0.5] * 2, [-90 - np.degrees(0.5), -180]])
    assert "closed loop unstable" in entries(imt.bode(4 * LOOP, display_margins=True))[0]


def test_the_ms_circle_touches_the_curve_and_the_frequencies_lie_on_it():
    plot = imt.nyquist(LOOP)
    axis = plot.axes[0, 0]
    (circle,) = (patch for patch in axis.patches if patch.get_label() == "Ms = 1.59")
    assert_allclose(np.abs(circle.get_xy() @ [1, 1j] + 1), 1 / 1.590490, rtol=1e-6)
    marks = {float(t.get_text()[2:]): complex(*t.xy) for t in axis.texts if t.get_text()}
    to_scale = [omega for omega in marks if omega > 0.25]
    assert to_scale
    assert_allclose([marks[w] for w in to_scale], LOOP(1j * np.array(to_scale)), atol=1e-3)
    bare = imt.nyquist(LAG, ms_circles=[], frequency_labels=False).axes[0, 0]
    assert bare.get_legend() is None
    assert not any(text.get_text() for text in bare.texts)


def test_part_of_a_nyquist_curve_keeps_the_count_of_the_whole():
    plot = imt.nyquist(4 * LOOP, omega_limits=(3, 5), omega_num=500)
    assert_allclose(plot.omega[[0, -1]], [3, 5])
    assert len(plot.omega) >= 500
    assert plot.count == 2


def test_the_nichols_chart_shows_every_crossover():
    plot = imt.nichols(10 * imt.delay(1) / (s + 1))
    x, y = plot.axes[0, 0].lines[0].get_data()
    assert_allclose(x, -np.degrees(plot.omega + np.arctan(plot.omega)))
    assert_allclose(y, 20 - 10 * np.log10(1 + plot.omega**2))
    assert plot.axes[0, 0].get_xlim()[0] < -np.degrees(99**0.5 + np.arctan(99**0.5))
    assert_allclose(LOOP.nichols_plot([np.pi]).phase, -270)
    assert_allclose(imt.nichols_response(LOOP, [np.pi]).phase, -270)


def test_the_nichols_loci_keep_their_turns_on_a_coarse_grid():
    mixing = np.array([[2.0, 1.0], [1.0, 2.0]])  # eigenvalues 3 and 1
    found = imt.nichols_response(mixing * imt.delay(1) / s**2, omega=[20, 1])
    assert_allclose(found.magnitude, np.outer([3, 1], [1 / 400, 1]))
    assert_allclose(found.phase, [-180 - np.degrees([20, 1])] * 2)


def test_the_gang_of_four_is_that_of_the_formulas_and_holds_the_peak():
    plot = imt.gang_of_four(imt.delay(1) / s, 0.5)
    G = np.exp(-1j * plot.omega) / (1j * plot.omega)
    expected = np.abs(np.array([1 + 0 * G, G, 0.5 + 0 * G, 0.5 * G]) / (1 + 0.5 * G))
    assert_allclose([axis.lines[0].get_ydata() for axis in plot.axes.flat], expected)
    assert plot.S.values.max() == pytest.approx(1.590490, abs=1e-6)
    assert entries(imt.gang_of_four(LAG, 5)) == ["closed loop: unstable"]


def test_the_poles_of_a_delayed_loop_are_lamberts():
    plot = imt.pole_zero(imt.feedback(LOOP), count=4)
    assert_allclose(plot.poles, lambertw(-0.5, [0, -1, 1, -2]))
    assert entries(plot) == ["the 4 least stable poles"]


def test_multiple_improper_and_endless_roots():
    plot = imt.pole_zero((1 - s) / (s + 1) ** 3)
    assert_allclose(plot.zeros, [1])
    assert "3" in [text.get_text() for text in plot.axes[0, 0].texts]
    ideal = imt.pole_zero_map(imt.delay(2) * (s + 1) * (s + 2) / s)
    assert_allclose([*ideal.poles, *np.sort(ideal.zeros)], [0, -2, -1], atol=1e-12)
    assert "infinitely many zeros, not shown" in entries(imt.pole_zero(imt.plants.wood_berry()))


def test_a_long_discrete_delay_in_a_loop_adds_no_zeros():
    controller = ct.tf([0.3, -0.29], [1, -1], 1)
    T = imt.sensitivities(imt.fopdt(1, 20, 60), controller).T
    assert_allclose(imt.pole_zero_map(T).zeros, [0.29 / 0.3])


def test_the_data_functions_take_one_system():
    with pytest.raises(TypeError, match="list of systems, and must be one system"):
        imt.bode_response([LAG, LAG])


@pytest.mark.parametrize("dt", [0, 0.5])
def test_each_damping_label_stands_at_its_damping(dt):
    system = imt.c2d(LAG, dt) if dt else 1 / (s**2 + s + 9)
    texts = imt.pole_zero(system).axes[0, 0].texts
    labels = [text for text in texts if "=" in text.get_text()]
    points = np.array([complex(*text.get_position()) for text in labels])
    points = np.log(points) if dt else points
    assert len(labels) > 3
    assert_allclose([float(text.get_text()[2:]) for text in labels], -points.real / abs(points))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: imt.bode(LAG, [1], omega_num=5), "either omega or those"),
        (lambda: imt.bode(LAG, omega_limits=(2, 1)), "0 < low < high"),
        (lambda: imt.bode(imt.c2d(LAG, 1), omega_limits=(4, 5)), "Nyquist frequency"),
        (lambda: imt.nyquist(imt.c2d(LAG, 1), omega_limits=(4, 5)), "holds no point"),
        (lambda: imt.bode([LAG, imt.plants.wood_berry()]), "Select elements"),
        (lambda: imt.bode(imt.plants.wood_berry(), display_margins=True), "single loop"),
        (lambda: imt.pole_zero([LAG, imt.c2d(LAG, 1)]), "different planes"),
        (lambda: imt.nyquist(LAG, ms_circles=[0]), "ms_circles"),
        (lambda: imt.nichols(LAG, [1, 2], omega=[3]), "only one"),
    ],
)
def test_bad_input(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


def test_the_tick_labels_of_a_slow_system_are_short():
    plot = imt.pole_zero(1 / (1e4 * s + 1))
    plot.figure.draw_without_rendering()
    assert max(len(label.get_text()) for label in plot.axes[0, 0].get_xticklabels()) <= 5
