"""Print a program's statements. A language supplies its words and its punctuation."""

import ast
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from .lowering import Precision
from .program import Number, StepProgram

WIDTH = 100
INDENT = "    "
BREAK = "\n"  # in an expression: a blank at which its line may be broken

# The precedence of each operator, from the lowest. It is the same in Python, C and structured text.
LOGIC, COMPARISON, SUM, PRODUCT, PREFIX, ATOM = range(6)
ARITHMETIC: Mapping[type, int] = {
    ast.Add: SUM,
    ast.Sub: SUM,
    ast.Mult: PRODUCT,
    ast.Div: PRODUCT,
    ast.Mod: PRODUCT,
}
SHARED_SYMBOLS: Mapping[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.USub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}


class Printer(ABC):
    """The attributes are the language's words, and patterns for `str.format`."""

    symbols: ClassVar[Mapping[type, str]]
    functions: ClassVar[Mapping[str, str]]
    booleans: tuple[str, str]  # false and true
    comment_marks: tuple[str, str]  # what opens and closes a comment
    assignment: str
    update: str
    first_branch: str
    next_branch: str
    last_branch: str
    end_branches: str
    end_loop: str

    def __init__(self, program: StepProgram, precision: Precision) -> None:
        self.program = program
        self.precision = precision

    @abstractmethod
    def real(self, mantissa: str, exponent: int | None) -> str:
        """A real literal. The mantissa has a decimal point."""

    @abstractmethod
    def variable(self, name: str) -> str:
        """How a procedure refers to a variable."""

    @abstractmethod
    def loop(self, counter: str, start: ast.expr, stop: ast.expr) -> str:
        """The first line of a loop from `start` to just before `stop`."""

    @abstractmethod
    def call(self, procedure: str, depth: int) -> Iterator[str]:
        """The lines that run a procedure."""

    def literal(self, value: Number) -> str:
        """A number, in the fewest digits that give it back exactly."""
        if isinstance(value, bool):
            return self.booleans[value]
        if isinstance(value, int):
            return str(value)
        rounded = self.precision.dtype(value)
        if abs(rounded) < np.finfo(rounded).smallest_normal:  # compilers warn of smaller ones
            return self.real("0.0", None)
        mantissa, _, exponent = str(rounded).partition("e")
        mantissa += "" if "." in mantissa else ".0"
        return self.real(mantissa, int(exponent) if exponent else None)

    def literals(self, values: Sequence[Number]) -> str:
        return f",{BREAK}".join(map(self.literal, values))

    def comment(self, text: str, depth: int) -> Iterator[str]:
        opening, closing = self.comment_marks
        lines = textwrap.wrap(text, WIDTH - len(INDENT * depth + opening + closing) - 2)
        yield INDENT * depth + f"{opening} " + f"\n{INDENT * depth}   ".join(lines) + f" {closing}"

    def line(self, text: str, depth: int) -> str:
        """One statement, on as many lines as it needs."""
        first, *pieces = text.split(BREAK)
        lines = [INDENT * depth + first]
        for piece in pieces:
            if len(lines[-1]) + 1 + len(piece) <= WIDTH:
                lines[-1] += f" {piece}"
            else:
                lines.append(INDENT * (depth + 2) + piece)
        return "\n".join(lines)

    def statements(self, body: Sequence[ast.stmt], depth: int) -> Iterator[str]:
        for statement in body:
            match statement:
                case ast.Expr(ast.Constant(str(text))):
                    yield from self.comment(text, depth)
                case ast.Expr(ast.Call(ast.Name(procedure))):
                    yield from self.call(procedure, depth)
                case ast.Assign([target], value):
                    parts = self.expression(target), self.expression(value)
                    yield self.line(self.assignment.format(*parts), depth)
                case ast.AugAssign(target, operator, value):
                    symbol = self.symbols[type(operator)]
                    text = self.update.format(self.expression(target), symbol, self.change(value))
                    yield self.line(text, depth)
                case ast.If():
                    yield from self._branches(statement, self.first_branch, depth)
                    yield self.line(self.end_branches, depth)
                case ast.For(ast.Name(counter), ast.Call(args=ends), inside):
                    start, stop = [ast.Constant(0), *ends][-2:]
                    yield self.line(self.loop(counter, start, stop), depth)
                    yield from self.statements(inside, depth + 1)
                    yield self.line(self.end_loop, depth)
                case _:
                    raise SyntaxError(f"{ast.unparse(statement)} is not in the program's language.")

    def change(self, value: ast.expr) -> str:
        """What an update adds or takes away."""
        return self.expression(value)

    def _branches(self, statement: ast.If, pattern: str, depth: int) -> Iterator[str]:
        yield self.line(pattern.format(self.expression(statement.test)), depth)
        yield from self.statements(statement.body, depth + 1)
        match statement.orelse:
            case [ast.If() as alternative]:
                yield from self._branches(alternative, self.next_branch, depth)
            case [_, *_]:
                yield self.line(self.last_branch, depth)
                yield from self.statements(statement.orelse, depth + 1)

    def expression(self, node: ast.expr, least: int = LOGIC) -> str:
        """An expression, bracketed if its precedence is below `least`. Short ones do not wrap."""
        text, precedence = self._unbracketed(node)
        if precedence >= least:
            return text
        return f"({text.replace(BREAK, ' ') if len(text) < WIDTH / 2 else text})"

    def _unbracketed(self, node: ast.expr) -> tuple[str, int]:
        match node:
            case ast.Constant(float() | int() as value):
                return self.literal(value), ATOM
            case ast.Name(name):
                return self.variable(name), ATOM
            case ast.Subscript(array, index):
                place = self.expression(index).replace(BREAK, " ")
                return f"{self.expression(array)}[{place}]", ATOM
            case ast.Call(ast.Name(function), arguments):
                listed = f",{BREAK}".join(map(self.expression, arguments))
                return f"{self.functions[function]}({listed})", ATOM
            case ast.UnaryOp(sign, operand):
                return self.symbols[type(sign)] + self.expression(operand, ATOM), PREFIX
            case ast.BinOp(left, operator, right):
                precedence = ARITHMETIC[type(operator)]
                symbol = (BREAK if precedence == SUM else " ") + self.symbols[type(operator)]
                parts = self.expression(left, precedence), self.expression(right, precedence + 1)
                return f"{symbol} ".join(parts), precedence
            case ast.Compare(left, [relation], [right]):
                parts = self.expression(left, SUM), self.expression(right, SUM)
                return f" {self.symbols[type(relation)]} ".join(parts), COMPARISON
            case ast.BoolOp(connective, operands):  # no reader has to know what binds first
                bracketed = (self.expression(operand, SUM) for operand in operands)
                return f"{BREAK}{self.symbols[type(connective)]} ".join(bracketed), LOGIC
        raise SyntaxError(f"{ast.unparse(node)} is not in the program's language.")
