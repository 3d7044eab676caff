"""`stability` on 2,000 seeded loops, against oracles that share no code with the package.

A family draws a plant and a controller, and can count the unstable poles at any factor on the
gain. The loops are at a stable factor, a random one, and 0.01 % either side of each limit.
The oracles work in a time unit of 1; the package gets the loop in a unit from 1e-3 to 1e4.
"""

import decimal
import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

import control as ct
import mpmath
import numpy as np
import pandas as pd
from scipy import linalg, special

import imctools as imt

NEAR = 1e-4
DIGITS = 60

# The oracles. Each counts unstable poles; polynomials are in descending powers.


def by_crossings(P, Q, delay):
    """Of P + Q exp(-delay s): those with no delay, and the pairs that cross as it grows."""
    if len(Q) == len(P) and abs(Q[0]) >= abs(P[0]):
        return math.inf
    squares = [np.polymul(p, p * (-1.0) ** np.arange(len(p))[::-1])[::2] for p in (P, Q)]
    gap = np.polysub(*squares)  # |P|^2 - |Q|^2 on the axis, in s^2
    total = int(np.sum(np.roots(np.polyadd(P, Q)).real > 0))
    for root in np.roots(gap):
        if root.imag == 0 and root.real < 0:
            s = 1j * math.sqrt(-root.real)
            first = np.angle(-np.polyval(Q, s) / np.polyval(P, s)) % (2 * np.pi)
            direction = -int(np.sign(np.polyval(np.polyder(gap), root.real)))
            total += 2 * direction * math.ceil((delay * s.imag - first) / (2 * np.pi))
    return total


def by_lambert(pole, gain, delay):
    """Of s - pole + gain exp(-delay s), which has one root on each branch of W."""
    reach = int(abs(gain) * delay) + 3
    W = special.lambertw(-gain * delay * np.exp(-pole * delay), np.arange(-reach, reach + 1))
    return int(np.sum(W.real / delay + pole > 0))


def by_schur_cohn(A, B, samples, gain):
    """Of z**samples A + gain B. Only the terms at the two ends are ever nonzero."""
    with decimal.localcontext(prec=DIGITS):
        p = defaultdict(decimal.Decimal)
        for terms, shift, factor in ((A, samples, 1), (B, 0, decimal.Decimal(gain))):
            for power, term in enumerate(terms[::-1]):
                p[power + shift] += factor * term
        outside, flipped = 0, False
        for n in range(len(A) - 1 + samples, 0, -1):
            reflection = p.get(0, 0) / p[n]
            powers = {*p, *(n - i for i in p)} - {0}
            p = {i - 1: p.get(i, 0) - reflection * p.get(n - i, 0) for i in powers}
            flipped ^= abs(reflection) > 1
            outside += flipped
    return outside


def by_collocation(A, B, C, delay):
    """Of x[i]' = A[i] x + B[i] u(t - delay[i]), u = -C x, with u's past on Chebyshev points."""
    n = len(C) ** 2  # the lags come first; their gain bounds the frequency of an unstable pole
    nodes = 24 + int(0.7 * delay.max() * np.linalg.norm(np.abs(C[:, :n]) @ np.abs(B[:n]), 2))
    t = (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) * delay.max() / 2
    weight = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    slope = weight / weight[:, None] / (t[:, None] - t + np.eye(nodes + 1))
    slope -= np.diag(slope.sum(axis=1))
    read = weight / (-delay[:, None] - t + 1e-30)
    read /= read.sum(axis=1, keepdims=True)
    top = (read[:, :, None] * B[:, None, :]).reshape(len(A), -1)
    past = np.vstack([top, np.kron(slope[1:], np.eye(len(C)))])
    whole = past @ linalg.block_diag(-C, np.eye(nodes * len(C)))
    whole[: len(A), : len(A)] += A
    return int(np.sum(np.linalg.eigvals(whole).real > 0))


def by_eigenvalues(plant, controller, gain):
    """Of a strictly proper discrete (A, B, C) under a state-space controller."""
    (A, B, C), K = plant, controller
    whole = np.block([[A - gain * B @ K.D @ C, gain * B @ K.C], [-K.B @ C, K.A]])
    return int(np.sum(np.abs(np.linalg.eigvals(whole)) > 1))


def held(pole, fraction, dt, exp=np.exp):
    """x' = pole x + u(t - fraction dt) over one sample: the factors on x, u and the last u."""
    part, whole = ((exp(pole * t) - 1) / pole if pole else t for t in (dt - fraction * dt, dt))
    return exp(pole * dt), part, whole - part


def sampled_ratio(num, poles, fraction, dt, controller):
    """The polynomials A, B of the controller times the held plant, by partial fractions."""
    with mpmath.workdps(DIGITS):
        poles, A, B = [mpmath.mpc(p) for p in poles], np.array([1], object), np.array([0], object)
        for pole in poles:
            residue = sum(float(c) * pole**k for k, c in enumerate(num[::-1]))
            residue /= mpmath.fprod(pole - other for other in poles if other is not pole)
            decay, *drive = held(pole, mpmath.mpf(fraction), mpmath.mpf(dt), mpmath.exp)
            B = np.polyadd(np.convolve(B, [1, -decay]), np.convolve(A, drive) * residue)
            A = np.convolve(A, [1, -decay])
        if len(num) > len(poles):  # a direct path, which a fraction makes a whole sample late
            B = np.polyadd(B, np.convolve(A, [0, 1] if fraction else [1, 0]) * float(num[0]))
        pairs = zip((A, B), controller[::-1], strict=True)
        return [[decimal.Decimal(str(c.real)) for c in np.convolve(*pair)] for pair in pairs]


def sampled_lags(gain, tau, delay, dt):
    """(A, B, C) of a matrix of lags, with a shift register on each input."""
    n, length = len(gain), int(delay.max() / dt) + 2
    whole = np.zeros((n * n + n * length,) * 2)
    for row, (i, j) in enumerate(np.ndindex(n, n)):
        samples, fraction = divmod(delay[i, j] / dt, 1)
        decay, *drive = held(-1 / tau[i, j], fraction, dt)
        tap = n * n + j * length + int(samples)
        whole[row, row], whole[row, tap : tap + 2] = decay, np.array(drive) * gain[i, j] / tau[i, j]
    whole[n * n :, n * n :] = np.kron(np.eye(n), np.eye(length, k=-1))
    now = n * n + length * np.arange(n)
    states = np.setdiff1d(np.arange(len(whole)), now)
    C = np.kron(np.eye(n), np.ones(n)) @ np.eye(n * n, len(states))
    return whole[np.ix_(states, states)], whole[np.ix_(states, now)], C


# The families.


class Draw(NamedTuple):
    plant: Any
    controller: Any
    unstable: Callable[[float], float]  # from a factor on the gain; infinite for a neutral loop
    on_boundary: bool = False  # a hidden mode neither grows nor decays


def spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def ratio(num, den, unit):
    return ct.tf(*(np.asarray(p) * unit ** np.arange(len(p))[::-1] for p in (num, den)))


def process(rng, kind):
    """Numerator, poles, and the gain and reset rate of a PI that suits a delay of 1."""
    poles = list(-1 / spread(rng, 0.05, 20, rng.integers(kind in ("stable", "neutral"), 3)))
    lag, num = 1 + sum(-1 / p for p in poles), np.array([np.prod(np.abs(poles))])
    gain, reset = 0.5, rng.integers(2) / lag
    if kind == "neutral":
        for pole in poles:
            num = np.polymul(num, [rng.choice([1, 1, -1]) * spread(rng, 0.2, 3) / pole, 1])
    elif poles and rng.random() < 0.4:
        num = np.polymul(num, [rng.uniform(-1, 1) * lag / 2, 1])
    if kind == "integrating":
        poles, gain, reset = [*poles, 0.0], 0.4 / lag, reset / 10
    elif kind == "unstable":
        rate = spread(rng, 0.03, 0.7) / lag
        poles, gain, reset = [*poles, rate], 1.3 * rate, reset / 50
    elif kind == "resonant":
        for omega in spread(rng, 0.3, 30, rng.integers(1, 3)):
            damping = spread(rng, 1e-4, 1e-2)
            poles += [omega * (-damping + 1j), omega * (-damping - 1j)]
            dipole = len(num) + 2 < len(poles) and rng.random() < 0.6  # hides from a coarse grid
            zero = omega * (1 + rng.uniform(-20, 20) * damping)
            num = np.polymul(num, [1, 2 * damping * zero, zero**2] if dipole else [omega**2])
            gain *= 1 if dipole else 0.05
    return num, poles, gain, reset


def continuous(rng, unit, kind):
    num, poles, gain, reset = process(rng, kind)
    den, size = np.poly(poles).real, rng.choice([-1, 1]) * spread(rng, 1e-3, 1e3)
    top, bottom = ([gain, gain * reset], [1, 0]) if reset else ([gain], [1])
    P, Q = np.polymul(den, bottom), np.polymul(num, top)
    plant = imt.with_delay(ratio(num * size, den, unit), unit)
    return Draw(plant, ratio(top, bottom, unit) / size, lambda k: by_crossings(P, k * Q, 1))


def sampled(rng, unit, kind, samples=(1, 100)):
    num, poles, gain, reset = process(rng, kind or rng.choice(KINDS[:3]))
    whole, fraction = min(round(spread(rng, *samples)), 1000), rng.choice([0, rng.random()])
    dt, size = 1 / (whole + fraction), rng.choice([-1, 1]) * spread(rng, 1e-3, 1e3)
    law = ([gain * (1 + reset * dt), -gain], [1, -1]) if reset else ([gain], [1])
    plant = imt.with_delay(ratio(num * size, np.poly(poles).real, unit), unit)
    oracle = partial(by_schur_cohn, *sampled_ratio(num, poles, fraction, dt, law), whole + 1)
    return Draw(plant, ct.tf(*law, dt * unit) / size, oracle)


def discrete(rng, unit):
    samples = min(round(spread(rng, 1, 1500)), 1000)
    pair = rng.uniform(0, 0.999) * np.exp(np.array([1j, -1j]) * rng.uniform(0, np.pi))
    den = np.poly([rng.choice([rng.uniform(-0.99, 0.99), 1, 1 + 0.3 / (samples + 5)]), *pair]).real
    num = rng.normal(size=3)
    gain = np.sign(num.sum()) * 0.5 * abs(1 - pair[0]) ** 2 / abs(num.sum()) / (samples + 5)
    plant = ct.tf(num, np.append(den, np.zeros(samples)), unit)
    exact = [[decimal.Decimal(c) for c in p] for p in (den, num * gain)]
    return Draw(plant, ct.tf(gain, 1, unit), partial(by_schur_cohn, *exact, samples))


def first_order(rng, unit):
    pole = rng.choice([0, rng.uniform(0, 0.99), -spread(rng, 1e-3, 100)])
    plant = imt.with_delay(ratio([1], [1, -pole], unit), unit)
    return Draw(plant, 1.0, lambda k: by_lambert(pole, k, 1))


def differences(rng, unit):
    """1 + sum(a exp(-delay s)) survives small changes of the delays only if sum(|a|) < 1."""
    gains = rng.uniform(-1, 1, rng.integers(1, 4))
    plant = sum(a * imt.delay(rng.uniform(0.2, 2) * unit) for a in gains)
    return Draw(plant, 1.0, lambda k: 0 if k * np.abs(gains).sum() < 1 else math.inf)


def hidden(rng, unit):
    """A factor in the plant and its inverse in the controller, which keep their modes."""
    loop = rng.choice([continuous, sampled])(rng, unit, "stable")
    rate, dt = spread(rng, 0.01, 3), loop.controller.dt
    modes = np.array([[-1], [1], [0], [1j, -1j], [0.1 + 1j, 0.1 - 1j]][rng.integers(5)]) * rate
    others = -spread(rng, 0.3, 3, len(modes))
    if dt:
        factor = ct.tf(*(np.poly(np.exp(p * dt / unit)).real for p in (others, modes)), dt)
    else:
        factor = ratio(np.poly(others), np.poly(modes).real, unit)
    plant = imt.DelaySystem(imt.c2d(loop.plant, dt) if dt else loop.plant) * factor
    controller, extra = imt.DelaySystem(1 / factor) * loop.controller, np.sum(modes.real > 0)
    return Draw(plant, controller, lambda k: loop.unstable(k) + extra, modes[0].real == 0)


def mixed(rng, unit):
    """Single loops of any kind, seen through full matrices at the inputs and outputs."""
    n = rng.integers(2, 4)
    loops = [continuous(rng, unit, rng.choice([*KINDS, "neutral"])) for _ in range(n)]
    U, V = (np.linalg.qr(rng.normal(size=(n, n)))[0] * spread(rng, 0.3, 3, n) for _ in range(2))
    plant = controller = 0
    for i, loop in enumerate(loops):
        size = abs(loop.controller(1j / unit))
        plant += U[:, [i]] * (loop.plant * size) * V[[i]]
        law = imt.DelaySystem(loop.controller / size)
        controller += np.linalg.inv(V)[:, [i]] * law * np.linalg.inv(U)[[i]]
    return Draw(plant, controller, lambda k: sum(loop.unstable(k) for loop in loops))


def lags(rng, unit, kind):
    """A full matrix of lags, each with its own delay."""
    n = rng.integers(1 if kind == "imc" else 2, 4)
    gain = rng.uniform(-1, 1, (n, n)) + 2 * np.eye(n)
    tau, delay = spread(rng, 0.5, 10, (n, n)), rng.uniform(0.1, 1, (n, n))
    plant, dt = imt.fopdt(gain, tau * unit, delay * unit), spread(rng, 0.03 * n, 0.5)
    P, eye = np.linalg.inv(gain) if rng.random() < 0.5 else np.eye(n) / 2, np.eye(n)
    if kind == "continuous":
        A = linalg.block_diag(np.diag(-1 / tau.ravel()), 0 * eye)
        A[n * n :, : n * n] = outputs = np.kron(eye, np.ones(n))
        B = np.vstack([np.tile(eye, (n, 1)) * (gain / tau).reshape(-1, 1), 0 * eye])
        C, late = P @ np.hstack([outputs, eye / 4]), np.append(delay, np.zeros(n))
        controller = ct.ss(0 * eye, eye / unit, P / 4, P)
        return Draw(plant, controller, lambda k: by_collocation(A, B, k * C, late))
    controller = ct.ss(eye, eye * dt, P / 4, P, dt * unit)
    if kind == "imc":  # for a wrong model; the oracle only reads the controller's matrices
        model = imt.fopdt(gain, tau * unit, delay * unit * rng.uniform(0.7, 1.3))
        controller = imt.imc(model, dt * unit)
    oracle = partial(by_eigenvalues, sampled_lags(gain, tau, delay, dt), controller)
    return Draw(plant, controller, oracle)


KINDS = ["stable", "integrating", "unstable", "resonant"]
FAMILIES = {
    "continuous, first order": first_order,
    **{f"continuous, {kind}": partial(continuous, kind=kind) for kind in [*KINDS, "neutral"]},
    "continuous, pure delays": differences,
    "continuous, MIMO mixed": mixed,
    "continuous, MIMO lags": partial(lags, kind="continuous"),
    **{f"sampled, {kind}": partial(sampled, kind=kind) for kind in KINDS},
    "sampled, 300 to 1,000 samples": partial(sampled, kind=None, samples=(300, 1400)),
    "sampled, MIMO lags": partial(lags, kind="sampled"),
    "sampled, IMC with mismatch": partial(lags, kind="imc"),
    "discrete, to 1,000 samples": discrete,
    "hidden modes": hidden,
}


# The comparison.


def limit(unstable, inside, step):
    """The edge of the stable range, going from `inside` by factors of `step`; None if far."""
    outside = next((k for k in inside * step ** np.arange(1, 13) if unstable(k)), None)
    if outside is None:
        return None
    inside = outside / step
    while abs(outside / inside - 1) > NEAR / 100:
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if unstable(middle) else (middle, outside)
    return inside


def margins_agree(draw, inside, limits):
    """A margin may be nearer than the limit found, if the search stepped over an unstable band."""
    found = imt.margins(draw.plant, inside * draw.controller)
    for edge, known, way in zip((found.gain, found.gain_down), limits, (1, -1), strict=True):
        edge *= inside
        if known is None or abs(edge / known - 1) < NEAR / 10:
            continue
        before, after = edge * (1 - way * NEAR), edge * (1 + way * NEAR)
        if not way * edge < way * known or draw.unstable(before) or not draw.unstable(after):
            return False
    return True


def judged(draw, factor):
    poles = draw.unstable(factor)
    truth = "unstable" if poles else "marginal" if draw.on_boundary else "stable"
    row = {"factor": factor, "truth": f"{truth} {poles}", "stable": truth == "stable"}
    try:
        found = imt.stability(draw.plant, factor * draw.controller)
    except ValueError as error:
        return row | {"found": str(error), "wrong": False, "refused": True}
    right = found.verdict == truth and poles in (math.inf, found.unstable_poles)
    row["found"] = f"{found.verdict} {found.unstable_poles}"
    return row | {"wrong": not right or found.neutral != (poles == math.inf), "refused": False}


def drawn(family, seed):
    rng = np.random.default_rng([seed, *family.encode()])
    return FAMILIES[family](rng, 10.0 ** rng.integers(-3, 5)), rng


def loops(family):
    for seed in count():
        draw, rng = drawn(family, seed)
        tries = rng.uniform(0.9, 1.1) * np.array([1, 0.3, 0.03, 0.003])
        inside = next((k for k in tries if not draw.unstable(k)), None)
        limits = [limit(draw.unstable, inside, step) if inside else None for step in (2.0, 0.5)]
        row = judged(draw, inside or tries[0])
        if row["stable"] and not row["refused"] and draw.plant.issiso():
            row |= {"margins": True, "wrong margins": not margins_agree(draw, inside, limits)}
        yield {"family": family, "seed": seed} | row
        near = [edge * (1 + side) for edge in limits if edge for side in (-NEAR, NEAR)]
        for factor in (*near, (inside or 1) * spread(rng, 0.3, 100)):
            yield {"family": family, "seed": seed} | judged(draw, factor)


def run(family, size):
    """One row for each of a family's first `size` loops."""
    return [{"margins": False, "wrong margins": False} | row for row in islice(loops(family), size)]


def main(total=2000):
    start, sizes = time.perf_counter(), map(len, np.array_split(range(total), len(FAMILIES)))
    with ProcessPoolExecutor() as pool:
        runs = pd.DataFrame(row for rows in pool.map(run, FAMILIES, sizes) for row in rows)
    columns = ["loops", "stable", "wrong", "refused", "margins", "wrong margins"]
    table = runs.assign(loops=1).groupby("family", sort=False)[columns].sum()
    table.loc["all"] = table.sum()
    print(table.to_string(), f"\n\n{time.perf_counter() - start:.0f} s")
    faults = runs[runs.wrong | runs.refused | runs["wrong margins"]]
    if len(faults):
        print(faults.drop(columns=["stable", "margins"]).to_string())
    return int(runs.wrong.any())


if __name__ == "__main__":
    sys.exit(main())
