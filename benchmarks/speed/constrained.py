"""One step of constrained control beside do-mpc."""

import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import imctools as imt

from .frame import Row, race
from .problems import setpoints, wood_berry

HORIZON, MOVES, STEPS = 30, 5, 200
MOVE_WEIGHT, REACH, RATE = 3.0, 0.2, 0.05
FIRST_RESPONSE = np.array([2, 4])  # our horizon is counted from these samples


def _do_mpc(G):
    """The same program. Its state is the plant's and the last input, and it plans the moves."""
    warnings.filterwarnings("ignore", module="do_mpc|casadi")  # about features that are not used
    import casadi
    import do_mpc

    model = do_mpc.model.Model("discrete", "SX")
    x, last = model.set_variable("_x", "x", G.nstates), model.set_variable("_x", "last", 2)
    move = model.set_variable("_u", "move", 2)
    r, counted = model.set_variable("_tvp", "r", 2), model.set_variable("_tvp", "counted", 2)
    u = last + model.set_variable("_tvp", "free") * move
    A, B, C = (casadi.sparsify(casadi.DM(matrix)) for matrix in (G.A, G.B, G.C))
    model.set_rhs("x", A @ x + B @ u)
    model.set_rhs("last", u)
    model.setup()

    mpc, steps = do_mpc.controller.MPC(model), int(HORIZON + FIRST_RESPONSE.max() - 1)
    mpc.set_param(n_horizon=steps, t_step=1.0, store_lagr_multiplier=False, store_solver_stats=[])
    mpc.settings.supress_ipopt_output()
    constant = ("hessian_constant", "jac_c_constant", "jac_d_constant", "warm_start_init_point")
    mpc.settings.nlpsol_opts |= {f"ipopt.{name}": "yes" for name in constant}
    mpc.settings.nlpsol_opts |= {"ipopt.mu_init": 1e-5}
    errors = casadi.sumsqr(counted * (r - C @ x))
    mpc.set_objective(mterm=errors, lterm=errors + MOVE_WEIGHT**2 * casadi.sumsqr(move))
    mpc.set_rterm(move=0)
    for side, sign in (("lower", -1), ("upper", 1)):
        mpc.bounds[side, "_x", "last"], mpc.bounds[side, "_u", "move"] = sign * REACH, sign * RATE
    varying = mpc.get_tvp_template()
    for k in range(steps + 1):
        varying["_tvp", k, "counted"] = 1.0 * (
            (k >= FIRST_RESPONSE) & (k < FIRST_RESPONSE + HORIZON)
        )
        varying["_tvp", k, "free"] = float(k < MOVES)
    mpc.set_tvp_fun(lambda t: varying)
    mpc.setup()
    return mpc, varying


def mpc_step() -> Iterator[Row]:
    """One whole step of mpc on Wood-Berry, with horizon 30 and 5 moves."""
    if find_spec("do_mpc") is None:
        yield Row("mpc", 'not run: it needs do-mpc, from pip install -e ".[benchmarks]"', False)
        return
    model, r = wood_berry().model(), setpoints(2, STEPS).T
    G, limits = imt.c2d(model, 1), imt.Limits(u_min=-REACH, u_max=REACH, du_max=RATE)
    controller = imt.mpc(
        model, 1, horizon=HORIZON, moves=MOVES, limits=limits, move_weight=MOVE_WEIGHT
    )
    # Both controllers replay one closed-loop run, so that the plant's time is in neither.
    running, x, u, record, active = controller.start(), np.zeros(G.nstates), np.zeros(2), [], 0
    for wanted in r:
        record.append((wanted, G.C @ x, np.append(x, u)))
        u = running.step(wanted, G.C @ x)
        x, active = G.A @ x + G.B @ u, active + bool(running.status.active)
    peer, varying = _do_mpc(G)

    def ours(running):
        return [running.step(wanted, y) for wanted, y, _ in record]

    def theirs():
        peer.reset_history()
        peer.set_initial_guess()
        moves, shown = [], None
        for wanted, _, state in record:
            if not np.array_equal(wanted, shown):
                varying["_tvp", :, "r"] = shown = wanted
            moves.append(state[-2:] + peer.make_step(state).ravel())
        return moves

    work = f"Limits active in {active / STEPS:.0%} of the steps"
    given = [controller.start()]
    yield race(work, ours, {"do-mpc": theirs}, given=given, target=100, rtol=1e-3, per=STEPS)
