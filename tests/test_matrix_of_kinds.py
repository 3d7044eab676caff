"""Every kind of controller with every tool, and every kind of model with the tools beside design.

A cell works, or refuses with its cause and a way out. `test_matrix.py` runs the design methods.
"""

import pickle
from functools import cache

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt
from imctools import testing

STEPS = 30
LAG = imt.fopdt(2, 10, 3)
PI = imt.PID(0.5, 10).discrete(1)
BLOCK = imt.PIDBlock("series", scan=1, proportional_on="measurement")
RANGES = imt.Uncertainty(gain=0.1)
WEIGHTS = {"input_uncertainty": 0.2, "performance": 0.5}

TANK = imt.with_delay(ct.tf(0.05, [1, 0]), 2)
UNSTABLE = imt.with_delay(ct.tf(1, [10, -1]), 1)
PLAN = {"horizon": 12, "moves": 2, "move_weight": 1}
ZONE = imt.Limits(u_min=-1, u_max=1, y_min=-0.5, y_max=0.5)
CONTROLLERS = {
    "block": (LAG, lambda G: BLOCK.controller(G, gain=0.5, ti=10, td=1)),
    "feedforward": (LAG, lambda G: imt.feedforward(G, imt.fopdt(1, 20, 5)).add_to(PI)),
    "averaging": (TANK, lambda G: imt.averaging_level(G, 1, upset=1, swing=2)),
    "cascade": (
        imt.combine([[imt.fopdt(1, 30, 4) * LAG], [LAG]]),
        lambda _: imt.cascade(imt.PID(0.5, 30).discrete(3), PI),
    ),
    "unstable mpc": (UNSTABLE, lambda G: imt.mpc(G, 1, **PLAN)),
    "priced mpc": (
        LAG,
        lambda G: imt.mpc(G, 1, **PLAN, limits=ZONE, output_weight=0, input_price=1),
    ),
}


def first_moves(G, C, folder):
    running = C.start()
    running.step(1, np.zeros(G.noutputs))
    imt.save(running, folder / "run.json")
    return imt.load(folder / "run.json").step(1, np.zeros(G.noutputs))


def first_outputs(block):
    setpoint_step = np.eye(block.ninputs, 1) * np.ones(3)
    return ct.input_output_response(block, np.arange(3.0), setpoint_step).outputs


# A tool takes the plant, the controller and a folder, and gives a figure.
FOR_ALL = {
    "simulate": lambda G, C, _: imt.simulate(G, C, STEPS, setpoint=1).iae,
    "start": first_moves,
    "iosystem": lambda G, C, _: first_outputs(C.iosystem()),
    "report": lambda G, C, _: "Verdict: use" in imt.report(G, C).text(),
}
FOR_CASCADES = {
    "margins": lambda G, C, _: imt.margins(G, C).ms,
    "stability": lambda G, C, _: imt.stability(G, C).stable,
    "export": lambda G, C, folder: len(imt.export(C, folder / "block.c", model=G)),
}
FOR_LINEAR_LOOPS = {
    "nyquist": lambda G, C, _: imt.nyquist_response(G, C).ms,
    "nichols": lambda G, C, _: imt.nichols_response(G, C, omega=[0.1]).magnitude,
    "gang_of_four": lambda G, C, _: imt.gang_of_four_response(G, C, [0.1]).S.values,
    "root_locus": lambda G, C, _: imt.root_locus_map(G, C, gains=[0.5, 1]).stable_ranges,
    "stable_region": lambda G, C, _: (
        imt.stable_region_map(G, C, gains=[1, 2], delays=[0, 1]).stable
    ),
    "mu": lambda G, C, _: imt.mu(G, C, **WEIGHTS).robust_performance,
    "robust_stability": lambda G, C, _: imt.robust_stability(G, C, RANGES, prove=False).ms,
    "sweep": lambda G, C, _: imt.sweep(G, C, RANGES, n=1, corners=0, t_final=STEPS).iae,
    "assert_margins": lambda G, C, _: testing.assert_margins(G, C) is None,
    "add_to": lambda G, C, _: imt.LeadLag(1, disturbance="feed").add_to(C)(0.5),
    "bode": lambda G, C, _: imt.bode_response(C, [0.1]).magnitude,
}
OTHERS = {
    "compare": lambda G, C, _: imt.compare(G, {"it": C}, t_final=STEPS).figures["it"]["load_iae"],
    "nearest_pid": lambda G, C, _: imt.nearest_pid(C, plant=G, derivative=False).kc,
    "cascade": lambda G, C, _: imt.cascade(C, C).start().step(1, [0, 0]),
    "settings": lambda G, C, _: BLOCK.settings(C.pid if hasattr(C, "pid") else C, G)["gain"],
}
TOOLS = FOR_ALL | FOR_CASCADES | FOR_LINEAR_LOOPS | OTHERS
NOT_LINEAR = r"not linear.*linearize\(\)"
IN_PARTS = {"cascade": "Each part of a cascade is one linear loop", "settings": "Use tune"}
FOR_MPC = dict.fromkeys([*FOR_CASCADES, *FOR_LINEAR_LOOPS, "nearest_pid"], NOT_LINEAR) | IN_PARTS
REFUSALS = {
    "cascade": dict.fromkeys(FOR_LINEAR_LOOPS, r"two loops.*outer_plant\(")
    | {"nearest_pid": "for one loop"}
    | IN_PARTS,
    "unstable mpc": FOR_MPC,
    "priced mpc": FOR_MPC,
}


@cache
def designed(kind):
    plant, design = CONTROLLERS[kind]
    return plant, design(plant)


@pytest.mark.filterwarnings("ignore:.*(set point|set-point|filter)")  # the block differs from a PID
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_each_tool_takes_a_controller_and_its_loaded_copy_alike_or_says_why(kind, tmp_path):
    plant, controller = designed(kind)
    imt.save(controller, tmp_path / "controller.json")
    loaded = imt.load(tmp_path / "controller.json")
    for name, tool in TOOLS.items():
        if cause := REFUSALS.get(kind, {}).get(name):
            with pytest.raises((TypeError, ValueError), match=cause):
                tool(plant, loaded, tmp_path)
            continue
        figure = tool(plant, loaded, tmp_path)
        assert np.any(figure), name
        if name not in ("report", "compare", "export"):  # the dearest, and made of the others
            assert_allclose(figure, tool(plant, controller, tmp_path), rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("kind", ["block", "feedforward", "averaging", "cascade", "unstable mpc"])
def test_a_nonlinear_plant_runs_as_its_linear_twin(kind):
    plant, controller = designed(kind)
    twin = imt.pade(plant, 1).to_ss()
    linear = imt.simulate(twin, controller, 10, setpoint=1)
    integrated = imt.simulate(imt.NonlinearPlant(twin), controller, 10, setpoint=1)
    assert_allclose(integrated.y, linear.y, atol=1e-6)


def test_a_predictor_says_that_it_drops_its_primarys_feedforward():
    with pytest.warns(imt.DesignWarning, match=r"feedforward from \['d\[0\]'\].*add_to"):
        predictor = imt.smith_predictor(LAG, designed("feedforward")[1])
    assert predictor(0.5j) == pytest.approx(imt.smith_predictor(LAG, PI)(0.5j))


def fitted():
    moves = np.repeat([0.0, 1, 0, -1], 25)
    return imt.fit(imt.open_loop(LAG, moves, 1), "fopdt")


def diagram():
    valve = imt.DelaySystem(imt.delay(3), inputs="u", outputs="flow")
    tank = imt.DelaySystem(ct.tf(2, [10, 1]), inputs="flow", outputs="y")
    return imt.interconnect([valve, tank], inputs="u", outputs="y")


POLE = np.exp(-0.1)
# Each kind of model, with a `DelaySystem` that it equals to four digits.
MODELS = {
    "fit": (fitted, LAG),
    "diagram": (diagram, LAG),
    "discrete": (lambda: ct.tf(2 - 2 * POLE, [1, -POLE, 0, 0, 0], 1), imt.c2d(LAG, 1)),
    "measured": (
        lambda: imt.from_step_response(imt.step_response(LAG, np.arange(130.0)).outputs, 1),
        imt.c2d(LAG, 1),
    ),
    "transfer function": (lambda: ct.tf(2, [10, 1]), imt.fopdt(2, 10, 0)),
    "state space": (lambda: ct.ss(-0.1, 0.2, 1, 0), imt.fopdt(2, 10, 0)),
}
POINT = np.exp(0.2j)
MODEL_TOOLS = {
    "append": lambda G: imt.append(G, G)(POINT),
    "combine": lambda G: imt.combine([[G], [G]])(POINT),
    "minreal": lambda G: imt.minreal(G)(POINT),
    "norm": lambda G: [imt.norm(G), imt.norm(G, "inf")],
    "impulse_response": lambda G: imt.impulse_response(G, np.arange(9.0)).outputs[..., 4:],
    "step_info": lambda G: imt.step_info(G)["SettlingTime"],
    "nichols": lambda G: imt.nichols_response(G, PI, omega=[0.1]).response,
    "gang_of_four": lambda G: imt.gang_of_four_response(G, PI, [0.1]).T.values,
    "mu": lambda G: imt.mu(G, PI, **WEIGHTS).robust_performance,
    "feedforward": lambda G: imt.feedforward(G, imt.fopdt(1, 20, 6)).system(0.1j),
    "disturbance_model": lambda G: imt.feedforward(imt.fopdt(1, 20, 0), G).system(0.1j),
    "outer_plant": lambda G: imt.outer_plant(imt.combine([[G], [G]]), PI, 2)(POINT),
    "block": lambda G: BLOCK.controller(G, gain=0.5, ti=10)(POINT),
    "continuous_imc": lambda G: imt.continuous_imc(G, filter_time=4)(0.1j),
    "averaging_level": lambda G: imt.averaging_level(G, 1, upset=1, swing=2),
    "assert_step_response": lambda G: testing.assert_step_response(G, PI, overshoot=20) is None,
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_tool_gives_the_same_for_a_model_in_any_form(kind):
    make, equal = MODELS[kind]
    model = make()
    refusals = {"averaging_level": "one integrator.*use tune"}
    if equal.dt:
        refusals["continuous_imc"] = "needs a continuous.*use imc"
    for name, tool in MODEL_TOOLS.items():
        if name in refusals:
            with pytest.raises(imt.DesignError, match=refusals[name]):
                tool(model)
        else:
            assert_allclose(tool(model), tool(equal), rtol=5e-4, err_msg=name)


def test_a_tool_takes_several_loops_as_each_loop_alone_or_says_why():
    both = imt.append(LAG, LAG)
    assert imt.norm(both) == pytest.approx(np.sqrt(2) * imt.norm(LAG))
    assert imt.step_info(both)[1][1] == pytest.approx(imt.step_info(LAG))
    assert imt.nichols_response(both, [PI, PI], omega=[0.1]).magnitude == pytest.approx(
        abs(MODEL_TOOLS["nichols"](LAG)).item()
    )
    for name in ("append", "minreal", "continuous_imc"):
        assert MODEL_TOOLS[name](both)[1, 1] == pytest.approx(np.ravel(MODEL_TOOLS[name](LAG))[0])
    for name in ("feedforward", "disturbance_model", "block", "averaging_level"):
        with pytest.raises(ValueError, match=r"Give .*model\[[0i], [0j]\]"):
            MODEL_TOOLS[name](both)
    with pytest.raises(ValueError, match=r"has one input.*combine\("):
        imt.outer_plant(both, PI)


@pytest.mark.parametrize(
    "plant", [imt.NonlinearPlant(ct.ss(-0.1, 0.2, 1, 0)), ct.nlsys(None, abs, inputs=1, outputs=1)]
)
def test_a_tool_asks_a_nonlinear_plant_for_its_linearization(plant):
    for tool in (
        *MODEL_TOOLS.values(),
        imt.pole_zero_map,
        lambda G: imt.interconnect([G], inputs="u", outputs="y"),
        lambda G: imt.tune(G, block=BLOCK),
    ):
        with pytest.raises(TypeError, match=NOT_LINEAR):
            tool(plant)


IN_MINUTES = imt.Plant(LAG, time_unit="min")
IN_SECONDS = imt.Plant(LAG, time_unit="s")


@pytest.mark.parametrize(
    "use",
    [
        lambda G: imt.margins(IN_MINUTES, imt.simc(G)),
        lambda G: imt.stability(IN_MINUTES, pickle.loads(pickle.dumps(imt.simc(G).discrete(1)))),
        lambda G: imt.simulate(IN_MINUTES, imt.imc(G, 1, filter_time=5), 5),
        lambda G: imt.simulate(IN_MINUTES, imt.mpc(G, 1, **PLAN), 5),
        lambda G: imt.cascade(imt.simc(IN_MINUTES).discrete(1), imt.simc(G).discrete(1)),
        lambda G: imt.feedforward(IN_MINUTES, G),
    ],
)
def test_two_units_of_time_are_not_mixed_in_silence(use):
    with pytest.warns(imt.DesignWarning, match="counts time in min.* takes 1 s for 1 min"):
        use(IN_SECONDS)
    use(imt.Plant(LAG, time_unit="minutes"))  # a warning would be an error
    use(LAG)


def test_a_block_without_a_model_is_in_seconds_and_says_so_on_a_plant_in_minutes():
    with pytest.warns(imt.DesignWarning, match=r"block\.controller\(plant"):
        imt.margins(IN_MINUTES, BLOCK.controller(gain=0.5, ti=10))
