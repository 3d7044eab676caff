"""Run a program in Python, with each operation rounded as the target rounds it."""

import ast
import copy
from collections.abc import Callable, Iterable
from typing import Any

from .lowering import DOUBLE, UNLIMITED, Precision
from .program import ZERO, StepProgram, Variable


class Interpreter:
    """A program with the interface of the exported C.

    In single precision its variables are NumPy's, and NumPy rounds each literal to their type.
    """

    def __init__(self, program: StepProgram, precision: Precision) -> None:
        self._real: Callable[[Any], Any] = float if precision is DOUBLE else precision.dtype
        self._names: dict[str, Any] = {
            name: self._initial(one) for name, one in program.variables.items()
        }
        shared = ast.Global(list(program.variables), lineno=1, col_offset=0)
        procedures: list[Any] = list(map(copy.copy, program.procedures.values()))
        for procedure in procedures:
            procedure.body = [shared, *procedure.body]
        exec(compile(ast.Module(procedures, []), "<exported program>", "exec"), self._names)

    def _initial(self, variable: Variable) -> Any:
        convert = self._real if variable.kind == "real" else type(ZERO[variable.kind])
        if variable.size is None:
            return convert(variable.value or 0)
        return [convert(value) for value in variable.value or [0] * variable.size]

    def _write(self, **ports: Iterable[float]) -> None:
        for name, values in ports.items():
            self._names[name] = list(map(self._real, values))

    def start(self, u0: Iterable[float], y0: Iterable[float], d0: Iterable[float]) -> None:
        self._write(u0=u0, y0=y0, d0=d0)
        self._names["initialize"]()

    def step(
        self,
        r: Iterable[float],
        y: Iterable[float],
        d: Iterable[float],
        applied: Iterable[float] | None = None,
    ) -> list[float]:
        if applied is None:
            applied = [UNLIMITED] * len(self._names["u"])
        self._write(given_r=r, given_y=y, given_d=d, given_applied=applied)
        self._names["one_sample"]()
        return list(self._names["u"])

    def manual(self, u: Iterable[float]) -> None:
        self._write(given_manual=u)
        self._names["enter_manual_mode"]()

    def automatic(self) -> None:
        self._names["enter_automatic_mode"]()
