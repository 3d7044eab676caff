"""Values per signal go by name, and signals in another order are refused."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from running_cases import COLUMN, Rig

import imctools as imt


def test_measurements_with_names_are_read_by_name():
    controller = imt.imc(COLUMN, 1, filter_time=4)
    named = pd.Series({"bottom": 0.3, "top": 0.1})
    assert_allclose(
        controller.start().step(2 * named, named), controller.start().step([0.2, 0.6], [0.1, 0.3])
    )


@pytest.mark.parametrize("use", [imt.stability, lambda *pair: imt.simulate(*pair, 10)])
def test_a_plant_with_its_signals_in_another_order_is_refused(use):
    with pytest.raises(ValueError, match=r"order.*'top', 'bottom'"):
        use(COLUMN[["bottom", "top"], :], imt.imc(COLUMN, 1, filter_time=4))


def test_values_per_signal_go_by_name_in_every_call():
    controller = imt.imc(COLUMN, 1, filter_time=4)
    top = pd.Series({"steam": 1.8, "reflux": 2.2})
    running = controller.start(
        u0=pd.Series({"steam": 1.71, "reflux": 1.95}),
        y0={"bottom": 0.5, "top": 96.25},
        limits=imt.Limits(u_max=top, u_min={"steam": 1.0}),
    )
    assert running.step([96.25, 0.5], [96.25, 0.5]).tolist() == [1.95, 1.71]
    for held, expected in (
        (top + 5, [2.2, 1.8]),
        (top - 5, [-2.8, 1]),
        ({"steam": 1.5}, [-2.8, 1.5]),
    ):
        running.manual(held)
        assert_allclose(running.step(0, [96.25, 0.5]), expected)
    with pytest.raises(ValueError, match="'TOP'"):
        running.step(0, pd.Series({"bottom": 0.5, "TOP": 96.25}))
    with pytest.raises(ValueError, match="'stem'"):
        running.limits = imt.Limits(u_max={"stem": 1})


def test_the_options_of_an_mpc_go_by_name_and_a_named_limit_leaves_the_others():
    by_position = {"move_weight": [1, 4], "output_weight": [1, 0], "input_target": [None, 0.1]}
    by_name = {
        "move_weight": {"steam": 4, "reflux": 1},
        "output_weight": pd.Series({"bottom": 0, "top": 1}),
        "input_target": {"steam": 0.1},
    }
    limits = [imt.Limits(u_max=[0.2, 0.05]), imt.Limits(u_max={"steam": 0.05})]
    runs = [
        imt.mpc(COLUMN, 1, horizon=20, moves=3, limits=imt.Limits(u_max=0.2), **options).start(
            limits=one
        )
        for options, one in zip((by_position, by_name), limits, strict=True)
    ]
    assert_allclose(*(Rig(COLUMN).run(running, 20, 3) for running in runs))
    assert runs[1].limits.u_max.tolist() == [0.2, 0.05]
