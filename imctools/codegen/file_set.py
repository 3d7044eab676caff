"""The files of one export: their names, and their contents."""

from pathlib import Path

from . import fmu
from .c_code import CPrinter, c_name, header_of
from .heading import heading_of
from .lowering import Precision
from .pins import pins_of, signals_of
from .program import StepProgram
from .rendering import render
from .structured_text import function_block
from .subject import Subject
from .vectors import Vectors, vectors_csv

SUFFIXES = (".c", ".st", ".xml", ".fmu")


def paths_of(path: Path) -> list[Path]:
    """`path`, then for C the header and the self-test, and last the test vectors."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(
            f"path={str(path)!r} must end in .c for C, .st for structured text, .xml for PLCopen "
            "XML or .fmu for an FMU."
        )
    others = [header_of(path), path.with_name(f"{path.stem}_test.c")] if suffix == ".c" else []
    return [path, *others, path.with_name(f"{path.stem}_{suffix[1:]}_vectors.csv")]


def contents_of(
    path: Path, subject: Subject, program: StepProgram, precision: Precision, vectors: Vectors
) -> list[bytes]:
    """The content of each of `paths_of`."""
    suffix = path.suffix.lower()
    signals = signals_of(subject, program.variables)
    pins = pins_of(signals)
    csv = vectors_csv(vectors, pins, subject.dt).encode()
    if suffix in (".st", ".xml"):
        heading = heading_of(subject, signals, precision.structured_text, by_pin=True)
        text = function_block(path.stem, program, precision, heading, pins, xml=suffix == ".xml")
        return [text.encode(), csv]

    printer = CPrinter(program, precision, c_name(path.stem))
    values = {
        "c": printer,
        "name": printer.name,
        "header": fmu.HEADER if suffix == ".fmu" else header_of(path).name,
        "heading": heading_of(subject, signals, precision.c, by_pin=False),
        "dt": float(subject.dt),
        "signals": signals,
        "is_cascade": subject.cascade is not None,
    }
    source = render("controller.c", **values)
    header = render("controller.h", **values)
    if suffix == ".fmu":
        return [fmu.fmu_archive(printer, subject, pins, source, header, len(vectors.u)), csv]
    return [
        source.encode(),
        header.encode(),
        render("self_test.c", v=vectors, **values).encode(),
        csv,
    ]
