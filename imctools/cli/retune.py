"""``imctools retune``: from a loop's export to a change request."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..design.classical.pid_block import ACTS_ON
from ..design.classical.pid_forms import DIALECTS
from ..files.sample_loop import SAMPLE_LOOP_FILE
from ..reporting.change_request import change_request, tag_of
from ..simulation.replay import ANTI_WINDUPS
from .output import OutputFiles, show, width, working
from .reading import SAMPLE, add_reading_options, flag, given, naming_flags, read_file
from .source import Commands, stem_of

_RANGE: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
# The keywords of PIDBlock that have a flag of their own name.
BLOCK: dict[str, dict[str, Any]] = {
    "scan": {
        "type": float,
        "metavar": "SECONDS",
        "help": "its execution period (default: from the record)",
    },
    "pv_range": _RANGE | {"help": "the measurement's range, for a gain in percent of span"},
    "op_range": _RANGE | {"help": "the output's range, with --pv-range"},
    "band": _SWITCH | {"help": "it takes a proportional band, and not a gain"},
    "repeats": _SWITCH | {"help": "it takes repeats, and not an integral time"},
    "filter_ratio": {
        "type": float,
        "metavar": "R",
        "help": "the derivative filter's time constant divided by td (0.1)",
    },
    "filter_time": {"type": float, "metavar": "T", "help": "a fixed time constant for that filter"},
    "proportional_on": {"choices": ACTS_ON, "help": "what P acts on (default: from the record)"},
    "derivative_on": {"choices": ACTS_ON, "help": "what D acts on (default: from the record)"},
}
TUNING: dict[str, dict[str, Any]] = {
    "method": {"choices": ("pi", "pid"), "help": "default: as at present"},
    "objective": {"choices": ("load", "setpoint"), "help": "default: whichever suits the record"},
    "ms": {"type": float, "help": "the largest peak sensitivity: 1.4 is calm, 2 is tight (1.6)"},
    "noise_gain": {"type": float, "metavar": "N", "help": "the largest gain from PV to output"},
}


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("retune", help="from a loop's export to new PID settings")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("model", metavar="FILE", help=f"SP, PV, OP and mode; `{SAMPLE}` is a generated one to try")
    add("-o", "--report", type=Path, metavar="FILE", help="the page (default: NAME-retune.html)")
    add("--force", action="store_true", help="overwrite an existing page")
    text = "the present settings, as in gain=2 ti=300 (default: from the record)"
    add("--present", nargs="+", type=_setting, metavar="NAME=VALUE", help=text)

    add = parser.add_argument_group("the plant's PID block").add_argument
    add("--block", metavar="FORM", help=f"one of {', '.join(DIALECTS)} (standard)")
    text = "of its settings: s, min, h or ms (default: --time-unit, or else s)"
    add("--block-time-unit", metavar="UNIT", help=text)
    for key, options in BLOCK.items():
        add(flag(key), **options)
    add("--limits", **_RANGE, help="of the output (default: --op-range, or 0 100)")
    add("--anti-windup", choices=ANTI_WINDUPS, help="what its integral does at a limit")
    add = parser.add_argument_group("the tuning").add_argument
    for key, options in TUNING.items():
        add(flag(key), **options)
    add_reading_options(parser)  # no --dt, which could be mistaken for the scan


def _setting(text: str) -> tuple[str, float | str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, as gain=2 is")
    try:
        return name, float(value)
    except ValueError:
        return name, value


def run(arguments: argparse.Namespace, reservations: ExitStack) -> None:
    name = stem_of(arguments.model)
    page = OutputFiles(arguments, reservations).path("report", f"{name}-retune", (".html", ".htm"))
    is_sample = arguments.model == SAMPLE and not Path(SAMPLE).exists()
    test = read_file(arguments, str(SAMPLE_LOOP_FILE) if is_sample else None)
    title = f"Change request for {tag_of(test) or name}"
    block = given(arguments, BLOCK)
    if arguments.block is not None:
        block["form"] = arguments.block
    if unit := arguments.block_time_unit or arguments.time_unit:
        block["time_unit"] = unit

    keys = [*BLOCK, *TUNING, "present", "limits"]
    renamed = {"form": "block"}
    if arguments.block_time_unit:
        renamed["time_unit"] = "block_time_unit"
    with naming_flags(keys, renamed), working("Retuning"):
        request = change_request(
            test,
            block=block,
            present=arguments.present and dict(arguments.present),
            title=f"{title}: a generated sample, not a real loop" if is_sample else title,
            **given(arguments, [*TUNING, "limits", "anti_windup"]),
        )
        request.save(page)
    show(request.text(width()), "", f"Page: {page}")
