"""A controller in C99: its header, its source and a self-test."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .lowering import Precision
from .names import identifier
from .printing import BREAK, INDENT, SHARED_SYMBOLS, Printer
from .program import StepProgram, Variable, names_in

STANDARD_HEADERS = ("stdbool", "stddef", "stdint", "stdio", "stdlib", "string", "math")


class CPrinter(Printer):
    """Each procedure is a function of the state ``s``, and its scratch variables are local."""

    symbols: ClassVar = {
        **SHARED_SYMBOLS,
        ast.Mod: "%",
        ast.Eq: "==",
        ast.NotEq: "!=",
        ast.And: "&&",
        ast.Or: "||",
        ast.Not: "!",
    }
    functions: ClassVar = {"abs": "magnitude", "min": "minimum", "max": "maximum"}
    booleans = "false", "true"
    comment_marks = "/*", "*/"
    assignment = "{} = {};"
    update = "{} {}= {};"
    first_branch = "if ({}) {{"
    next_branch = "}} else if ({}) {{"
    last_branch = "} else {"
    end_branches = "}"
    end_loop = "}"

    def __init__(self, program: StepProgram, precision: Precision, name: str) -> None:
        super().__init__(program, precision)
        self.name = name

    def real(self, mantissa: str, exponent: int | None) -> str:
        suffix = "f" if self.precision.c == "float" else ""
        return mantissa + ("" if exponent is None else f"e{exponent}") + suffix

    def variable(self, name: str) -> str:
        is_kept = self.program.variables[name].role not in ("constant", "scratch")
        return f"s->{name}" if is_kept else name

    def loop(self, counter: str, start: ast.expr, stop: ast.expr) -> str:
        first, end = self.expression(start), self.expression(stop)
        return f"for (int {counter} = {first}; {counter} < {end}; {counter}++) {{"

    def call(self, procedure: str, depth: int) -> Iterator[str]:
        yield self.line(f"{procedure}(s);", depth)

    def _declaration(self, name: str, variable: Variable, real: str) -> str:
        kind = real if variable.kind == "real" else variable.kind
        return f"{kind} {name}" + ("" if variable.size is None else f"[{variable.size}]")

    def members(self, *roles: str) -> str:
        """The members of the state that have these roles."""
        lines = []
        for name, variable in self.program.with_role(*roles).items():
            member = f"{INDENT}{self._declaration(name, variable, f'{self.name}_real')};"
            lines.append(f"{member:<39} /* {variable.note} */" if variable.note else member)
        return "\n".join(lines)

    def constants(self) -> str:
        lines = []
        for name, variable in self.program.with_role("constant").items():
            declaration = f"static const {self._declaration(name, variable, 'real')}"
            if variable.size is None:
                text = f"{declaration} = {self.literal(variable.value)};"
            else:
                text = f"{declaration} = {{{self.literals(variable.value)}}};"
            lines.append(self.line(f"{text}{BREAK}/* {variable.note} */", 0))
        return "\n".join(lines)

    def settings(self) -> str:
        """The statements that give each setting its first value."""
        return "\n".join(
            self.line(f"s->{name}[{k}] = {self.literal(value)};", 1)
            for name, variable in self.program.with_role("setting").items()
            for k, value in enumerate(variable.value)
        )

    def definitions(self) -> str:
        return "\n\n".join(
            "\n".join(self._function(one)) for one in self.program.procedures.values()
        )

    def _function(self, procedure: ast.FunctionDef) -> Iterator[str]:
        purpose, *body = procedure.body
        yield from self.statements([purpose], 0)
        yield f"static void {procedure.name}({self.name}_state *s)"
        yield "{"
        loops = (node for node in ast.walk(procedure) if isinstance(node, ast.For))
        own = names_in(body) - names_in(loop.target for loop in loops)
        for name, variable in self.program.with_role("scratch").items():
            if name in own:
                zeros = "" if variable.size is None else " = {0}"  # or compilers doubt the loops
                yield f"{INDENT}{self._declaration(name, variable, 'real')}{zeros};"
        yield from self.statements(body, 1)
        yield "}"

    def array(self, values: Any) -> str:
        """An initializer, in which NaN is the self-test's macro."""
        items = (
            "NO_VALUE" if np.isnan(one) else self.literal(one) for one in np.ravel(values).tolist()
        )
        return f"{{{f',{BREAK}'.join(items)}}}"


def c_name(stem: str) -> str:
    """The prefix of the public names: the file's stem, or as near to it as C allows."""
    name = stem if re.fullmatch("[A-Za-z][A-Za-z0-9_]*", stem) else identifier(stem)
    return name if name[:1].isalpha() else f"controller_{name}".rstrip("_")


def header_of(path: Path) -> Path:
    """The header beside a source file. It has the same stem if ``#include`` can name that."""
    stem = path.stem
    if stem.lower() in STANDARD_HEADERS:
        return path.with_name(f"{stem}_controller.h")
    is_plain = stem.isprintable() and not re.search(r"""["'\\]|\?\?""", stem)
    return path.with_name(f"{stem if is_plain else c_name(stem)}.h")
