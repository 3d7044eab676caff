"""A controller as one function block of IEC 61131-3, in plain text and in PLCopen XML."""

import ast
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import ClassVar, NamedTuple

from .._version import __version__
from .lowering import Precision
from .names import comment, identifier
from .pins import FLAGS, Pin
from .printing import BREAK, PRODUCT, SHARED_SYMBOLS, Printer
from .program import Kind, StepProgram, Variable
from .rendering import render

LONGEST_BLOCK_NAME = 29  # with a prefix, the 32 characters that a PLC may read
# The standard's keywords, types, functions and function blocks, and the commonest extensions.
RESERVED = re.compile(
    r"""abs|abstract|acos|action|add|adr|and|andn|array|asin|at|atan2?|bit|bool|by|byte|cal|calc|calcn
    |case|cd|char|class|clk|concat|configuration|constant|continue|cos|ct(u|d|ud)(_\w+)?|cu|d|date
    |date_and_time|delete|dint|div|do|dt|dword|else|elsif|en|eno|eq|exit|exp|expt|extends|false|final
    |find|for|from|function|function_block|ge|gt|if|implements|in|initial_step|insert|int|interface
    |internal|interval|jmp|jmpc|jmpcn|ld|ldate|ldn|ldt|le|left|len|limit|lint|ln|log|lreal|lt|ltime
    |ltod|lword|max|method|mid|min|mod|move|mul|mux|namespace|ne|non_retain|not|null|of|on|or|orn
    |overlap|override|persistent|pid|pointer|priority|private|program|property|protected|pt|public|pv
    |r|r1|read_only|read_write|real|ref|reference|repeat|replace|resource|ret|retain|retc|retcn|return
    |right|rol|ror|rs|rtc|s|s1|sel|sema|shl|shr|sin|single|sint|sizeof|sqrt|sr|st|step|stn|string
    |struct|sub|super|t|tan|task|then|this|time|time_of_day|to|tod|tof|ton|tp|transition|true|trunc
    |type|udint|uint|ulint|union|until|using|usint|var|wchar|while|with|word|wstring|xor|xorn
    |(any|end|var|to|trunc|add|sub|mul|div|concat|split|[fr])_\w+|any|\w+_(to|trunc)(_\w+)?""",
    re.VERBOSE | re.IGNORECASE,
)


class Declaration(NamedTuple):
    """A variable of the block. `values` are the literals that it starts with, if not zeros."""

    name: str
    type: str
    size: int | None
    values: list[str]
    note: str


class StructuredTextPrinter(Printer):
    """The standard's second edition has no methods, so each call is written out."""

    symbols: ClassVar = {
        **SHARED_SYMBOLS,
        ast.Mod: "MOD",
        ast.Eq: "=",
        ast.NotEq: "<>",
        ast.And: "AND",
        ast.Or: "OR",
        ast.Not: "NOT ",
    }
    functions: ClassVar = {"abs": "ABS", "min": "MIN", "max": "MAX"}
    booleans = "FALSE", "TRUE"
    comment_marks = "(*", "*)"
    assignment = "{} := {};"
    update = "{0} := {0} {1} {2};"
    first_branch = "IF {} THEN"
    next_branch = "ELSIF {} THEN"
    last_branch = "ELSE"
    end_branches = "END_IF;"
    end_loop = "END_FOR;"

    def real(self, mantissa: str, exponent: int | None) -> str:
        return mantissa + ("" if exponent is None else f"E{exponent}")

    def variable(self, name: str) -> str:
        return name

    def change(self, value: ast.expr) -> str:
        is_signed = ast.unparse(value).startswith("-")  # no sign may follow an operator
        return f"({self.expression(value)})" if is_signed else self.expression(value, PRODUCT)

    def loop(self, counter: str, start: ast.expr, stop: ast.expr) -> str:
        match stop:
            case ast.Constant(int(end)):
                last = str(end - 1)
            case _:
                last = f"{self.expression(stop)} - 1"
        return f"FOR {counter} := {self.expression(start)} TO {last} DO"

    def call(self, procedure: str, depth: int) -> Iterator[str]:
        purpose, *body = self.program.procedures[procedure].body
        if depth == 0:
            yield ""
        yield from self.comment(f"{procedure}: {ast.literal_eval(ast.unparse(purpose))}", depth)
        yield from self.statements(body, depth)

    def written_out(self, procedure: str, depth: int) -> str:
        return "\n".join(self.call(procedure, depth))

    def type_of(self, kind: Kind) -> str:
        return {"real": self.precision.structured_text, "int": "DINT", "bool": "BOOL"}[kind]

    def declared(self, name: str, variable: Variable) -> Declaration:
        values = variable.value if variable.size else [variable.value]
        literals = [] if variable.value is None else list(map(self.literal, values))
        return Declaration(
            name, self.type_of(variable.kind), variable.size, literals, variable.note
        )

    def text_of(self, declaration: Declaration) -> str:
        name, kind, size, values, note = declaration
        initial = f",{BREAK}".join(values)
        if size is not None:
            kind = f"ARRAY[0..{size - 1}] OF {kind}"
            initial = f"[{initial}]"
        text = f"{name} : {kind} := {initial};" if values else f"{name} : {kind};"
        return self.line(f"{text}{BREAK}(* {note} *)" if note else text, 1)


def block_name(stem: str, taken: list[str]) -> str:
    """The file's stem, or as near to it as the standard and the block's own names allow."""
    name = identifier(stem)[:LONGEST_BLOCK_NAME].rstrip("_") or "controller"
    used = {one.lower() for one in taken}
    while not name[0].isalpha() or RESERVED.fullmatch(name) or name.lower() in used:
        name = "FB_" + re.sub("_(to|trunc)(?=_|$)", r"\1", f"_{name}", flags=re.I).lstrip("_")
    return name


def function_block(
    stem: str,
    program: StepProgram,
    precision: Precision,
    heading: list[str],
    pins: list[Pin],
    *,
    xml: bool,
) -> str:
    """The text of the block's file."""
    printer = StructuredTextPrinter(program, precision)
    restart = Pin("restart", "input", "bool", "while true, u stays at u0; then it starts", False)

    def of_pins(chosen: list[Pin]) -> list[Declaration]:
        variables = (
            Variable("port", pin.kind, None, _note(pin), pin.default or None) for pin in chosen
        )
        return list(map(printer.declared, (pin.name for pin in chosen), variables))

    def of_roles(*roles: str) -> list[Declaration]:
        return [printer.declared(name, one) for name, one in program.with_role(*roles).items()]

    inputs = [pin for pin in [*pins, restart] if pin.role != "output"]
    sections = {
        "VAR_INPUT": of_pins(inputs) + of_roles("setting"),
        "VAR_OUTPUT": of_pins([pin for pin in pins if pin.role == "output"]),
        "VAR CONSTANT": of_roles("constant"),
        "VAR": of_roles("port", "state", "scratch"),
    }
    name = block_name(stem, [one.name for section in sections.values() for one in section])
    body = render("block_body.st", st=printer, pins=pins, flags=FLAGS)
    return render(
        "plcopen.xml" if xml else "block.st",
        st=printer,
        name=name,
        heading=heading,
        sections=sections,
        body=body,
        version=__version__,
        now=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def _note(pin: Pin) -> str:
    unit = pin.signal.unit if pin.signal and pin.kind == "real" else ""
    return f"{pin.note} [{comment(unit)}]" if unit else pin.note
