"""What a new process waits for."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from .frame import Row, duration

IMPORTS = """
import time
start = time.process_time()
import control
middle = time.process_time()
import imctools
print(middle - start, time.process_time() - middle)
"""
FIRST_RUN = """
import time, imctools as imt
plant = imt.plants.wood_berry()
controller = imt.imc(plant, 1)
start = time.process_time()
imt.simulate(plant, controller, {steps}, setpoint=1)
print(time.process_time() - start)
"""


def _in_new_process(script: str, **variables: str) -> list[float]:
    environment = os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    output = subprocess.check_output([sys.executable, "-c", script], env=environment)
    return [float(word) for word in output.split()]


def startup() -> Iterator[Row]:
    """The import, and the first simulation in a process."""
    control, own = map(min, zip(*(_in_new_process(IMPORTS) for _ in range(7)), strict=True))
    result = f"{duration(own):>8} after {duration(control):>8} for import control: "
    yield Row("import imctools", f"{result}{own / control:.1%}, target 10%", own <= 0.1 * control)
    with tempfile.TemporaryDirectory() as folder:
        for work, steps in (
            ("First simulation, 100 steps", 100),
            ("First of 10,000 steps, which compiles the kernel", 10_000),
            ("First of 10,000 steps, which loads it from the cache", 10_000),
        ):
            (seconds,) = _in_new_process(FIRST_RUN.format(steps=steps), NUMBA_CACHE_DIR=folder)
            yield Row(work, f"{duration(seconds):>8}")
