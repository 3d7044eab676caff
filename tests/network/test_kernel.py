"""The whole-record loop, against the sample-by-sample stepper."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from imctools._network import compiled, kernel, saturation, wiring
from imctools._network.network import Network
from imctools._network.run import run
from imctools._network.saturation import Limiter
from imctools._network.stepper import Stepper


@pytest.fixture
def by_both_routes(monkeypatch):
    """Run as usual, and again on a tape so small that it slides and fetches its past."""

    def both(*args, **options):
        usual = run(*args, **options)
        with monkeypatch.context() as patch:
            patch.setattr(kernel, "HISTORY_VALUES", 100)
            patch.setattr(kernel, "WINDOW_VALUES", 50)
            np.testing.assert_allclose(run(*args, **options), usual, rtol=1e-13, atol=1e-13)
        return usual

    return both


def random_graph(rng):
    """Two inputs, two outputs, and sums and states joined at random, instant loops included."""
    order = np.append(np.zeros(4, np.intp), rng.integers(0, 2, 8))
    dst, src = rng.integers(2, 12, 40), rng.choice([0, 1, *range(4, 12)], 40)
    delay = rng.choice([0.0, 0.0, 1.0, 7.0, 90.0], 40)
    return Network(2, 2, True, order, dst, src, rng.normal(0, 0.3, 40), delay)


def stepped(net, inputs):
    stepper = Stepper(net)
    return np.array([stepper.advance(u) for u in inputs.T]).T


@pytest.mark.parametrize("seed", range(12))
def test_a_record_equals_stepping(by_both_routes, seed):
    rng = np.random.default_rng(seed)
    net, inputs = random_graph(rng), rng.normal(size=(2, 3, 60))
    outputs = by_both_routes(net, inputs)
    for trace in range(3):
        expected = stepped(net, inputs[:, trace])
        np.testing.assert_allclose(outputs[:, trace], expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(by_both_routes(net, inputs[:, 0]), outputs[:, 0])


@pytest.mark.parametrize("seed", range(3))
def test_each_run_of_a_batch_has_its_own_gains_and_delays(by_both_routes, seed):
    rng = np.random.default_rng(seed)
    net, inputs, runs = random_graph(rng), rng.normal(size=(2, 40)), 70
    gain = net.gain[:, None] * rng.uniform(0.5, 1.5, (40, runs))
    delay = net.delay[:, None] + rng.integers(0, 3, (40, runs)) * (np.arange(40) % 3 == 0)[:, None]
    outputs = by_both_routes(net, inputs, gain=gain, delay=delay)
    for k in (0, 1, 63, 64, 69):
        expected = stepped(replace(net, gain=gain[:, k], delay=delay[:, k]), inputs)
        np.testing.assert_allclose(outputs[:, k], expected, rtol=1e-9, atol=1e-12)


def limiter_alone(size):
    return wiring.static(np.roll(np.eye(2 * size), size, axis=0), discrete=True)


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("rate", [0.01, 0.6, np.inf])
@pytest.mark.parametrize("has_metrics", [True, False])
def test_the_limiter_solves_a_bounded_least_squares_problem(
    by_both_routes, size, rate, has_metrics
):
    """Slow waves keep the same limits active for long, and noise changes them at every sample."""
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(2, size, size)) if has_metrics else [np.eye(size)] * 2
    waves = 1.2 * np.sin(rng.uniform(0.02, 0.08, (size, 1)) * np.arange(120))
    wanted = np.hstack([waves, rng.normal(size=(size, 30)), 0.3 * waves[:, :50]])
    low, high = np.full(size, -0.5), np.linspace(0.3, 1, size)
    metrics = np.array([root.T @ root for root in roots]) if has_metrics else None
    limiter = Limiter(low, high, np.full(size, rate), metrics)
    applied = by_both_routes(limiter_alone(size), wanted, limiter=limiter)
    assert ((low <= applied.T) & (high >= applied.T)).all()
    last = np.zeros(size)
    for u, x in zip(wanted.T, applied.T, strict=True):
        box = np.maximum(low, last - rate), np.minimum(high, last + rate)
        root = roots[int(((u < low) | (u > high)).any())]
        last = lsq_linear(root, root @ u, box, method="bvls", tol=1e-14).x
        np.testing.assert_allclose(x, last, atol=1e-9)


def test_an_input_that_cannot_move_stays_where_it_is():
    wanted = np.sin(np.arange(300) / 20 + np.arange(3)[:, None])
    bounds = np.array([[0, -9, -9], [0, 9, 9], [np.inf, 0, np.inf]])
    limiter = Limiter(*bounds, np.array([np.eye(3) + 0.5] * 2))
    applied = run(limiter_alone(3), wanted, limiter=limiter)
    assert not applied[:2].any()
    np.testing.assert_allclose(applied[2], wanted[2] + wanted[:2].sum(axis=0) / 3, atol=1e-12)


def test_without_scipys_loop_our_own_gives_the_same(monkeypatch):
    rng = np.random.default_rng(0)
    net, inputs = random_graph(rng), rng.normal(size=(2, 60))
    expected = run(net, inputs)
    assert kernel._forward_substitution().__name__ == "csr_matvec"
    monkeypatch.setattr("scipy.sparse._sparsetools.csr_matvec", lambda *args: None)
    monkeypatch.setattr(kernel, "_forward_substitution", kernel._forward_substitution.__wrapped__)
    monkeypatch.setattr(compiled, "_dispatcher", lambda function: function)
    np.testing.assert_allclose(run(net, inputs), expected, rtol=1e-12)


def test_only_much_work_at_the_limits_compiles_and_that_needs_no_writable_directory():
    script = """
import sys, numpy as np, imctools as imt
from imctools._network import compiled, saturation
model = imt.plants.wood_berry()
controller = imt.imc(model, 1, alpha=0.8)
imt.simulate(model, controller, 100_000, setpoint=1)
options = {"setpoint": 1, "limits": imt.Limits(u_max=0.1, du_max=0.02), "noise": 0.1, "seed": 0}
slow = imt.simulate(model, controller, 1000, **options)
assert not {"numba", "pandas", "rich"} & set(sys.modules)
import numba.core.caching
def refuse(self): raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
saturation.COMPILING_SECONDS = 1.5 * saturation._python_seconds  # it changes over half-way
assert np.abs(imt.simulate(model, controller, 1000, **options).u - slow.u).max() < 1e-12
loop = compiled._dispatcher(compiled.limited_samples)
assert loop.signatures and not loop.stats.cache_path
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ)


def test_a_cache_that_cannot_be_saved_does_not_stop_a_run(monkeypatch):
    def full_disk(*args):
        raise OSError("No space left on device")

    monkeypatch.setattr(saturation, "_python_seconds", saturation.COMPILING_SECONDS)
    monkeypatch.setattr(compiled, "_dispatcher", lambda function: full_disk)
    limiter = Limiter(*np.array([[0.0], [2.0], [np.inf]]))
    clipped = run(limiter_alone(1), np.array([[1.0, -2.0, 3.0]]), limiter=limiter)
    assert clipped.tolist() == [[1.0, 0.0, 2.0]]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_cache_file_is_written_again(suffix, monkeypatch, tmp_path):
    """A small function stands in for the loop, which takes seconds to compile."""
    numba = pytest.importorskip("numba")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def first_output_in_a_new_process():
        dispatcher = numba.njit(mark_the_output, cache=True)
        monkeypatch.setattr(compiled, "_dispatcher", lambda function: dispatcher)
        outputs = np.zeros(1)
        compiled.compiled(lambda outputs: None)(outputs)
        return outputs[0]

    assert first_output_in_a_new_process() == 7
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(b"")
    assert first_output_in_a_new_process() == 7
    assert cached.read_bytes()


def mark_the_output(outputs):
    outputs[0] = 7.0
