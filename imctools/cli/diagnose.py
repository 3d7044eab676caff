"""``imctools diagnose``: from operating records to a ranked table, a CSV file and a page."""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

from .._disk import write_text
from .._numerics import checks
from .._progress import reporting
from .._version import __version__
from ..monitoring.ranking import diagnose_loops
from ..records.plant_test import PlantTest
from ..reporting.ranking import ranking_csv, ranking_page
from .output import OutputFiles, show, width
from .reading import add_reading_options, naming_flags, read_file_loops
from .source import Commands

MOST_JOBS = 61  # Windows allows a pool no more


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("diagnose", help="find what is wrong with loops in service")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a loop's record, or an export of many loops")
    text = "the dead time, in the record's time unit: T for all loops, or TAG=T; may be repeated"
    add("--delay", action="append", metavar="T", help=text)
    add("-o", "--report", type=Path, metavar="FILE", help="the page (default: NAME-diagnosis.html)")
    add("--csv", type=Path, metavar="FILE", help="the table (default: NAME-diagnosis.csv)")
    add("-j", "--jobs", type=int, default=1, metavar="N", help="processes to use (default: 1)")
    add("--force", action="store_true", help="overwrite existing files")
    add_reading_options(parser, "--dt")


def run(arguments: argparse.Namespace, reservations: ExitStack) -> None:
    names = list(dict.fromkeys(arguments.files))
    stem = f"{Path(names[0]).stem if len(names) == 1 else 'loops'}-diagnosis"
    files = OutputFiles(arguments, reservations)
    page = files.path("report", stem, (".html",))
    table = files.path("csv", stem, (".csv",))
    if table.resolve() in {Path(name).resolve() for name in names}:
        raise ValueError(f"--csv {table} is one of the records. Give another name.")
    with naming_flags(["jobs"]):
        jobs = checks.count("jobs", arguments.jobs, most=MOST_JOBS)
    loops = _read(arguments, names)
    executor = None
    if jobs > 1:
        executor = ProcessPoolExecutor(jobs, get_context("spawn"))
        reservations.callback(executor.shutdown, cancel_futures=True)
    with naming_flags(["delay"]):
        ranking = diagnose_loops(loops, delay=_delays(arguments, loops), executor=executor)
    if not ranking.loops:
        raise ValueError("\n".join(f"{name}: {why}" for name, why in ranking.failures.items()))
    result = next(iter(ranking.loops.values())) if len(loops) == 1 else ranking
    show(result.text(width()))
    write_text(table, ranking_csv(ranking))
    source = Path(names[0]).name if len(names) == 1 else f"{len(names)} files"
    byline = f"From {source}, by imctools {__version__}"
    write_text(page, ranking_page(ranking, byline, progress=None))
    show(f"\nReport: {page}", f"Table: {table}")


def _read(arguments: argparse.Namespace, names: list[str]) -> dict[str, PlantTest | Exception]:
    """Each loop by its tag, with its file's name where the tag alone does not tell it apart."""
    found: list[tuple[str, str, PlantTest | Exception]] = []
    with reporting(None, f"Reading {len(names):,} files") as report:
        for done, name in enumerate(names, 1):
            try:
                found += [(name, *item) for item in read_file_loops(arguments, name).items()]
            except (ValueError, OSError) as error:
                found.append(
                    (name, Path(name).name, ValueError(str(error).removeprefix(f"{name}: ")))
                )
            report(done / len(names))
    tags = Counter(tag for _, tag, _ in found)
    per_file = Counter(name for name, _, _ in found)
    stems = Counter(Path(name).stem for name in names)
    loops = {}
    for name, tag, loop in found:
        file = Path(name).stem if stems[Path(name).stem] == 1 else name
        is_unique = tags[tag] == 1 and tag.upper() not in ("PV", "Y")
        label = tag if is_unique else file if per_file[name] == 1 else f"{file}: {tag}"
        loops[f"{name}: {tag}" if label in loops else label] = loop
    return loops


def _delays(
    arguments: argparse.Namespace, loops: dict[str, PlantTest | Exception]
) -> dict[str, float]:
    """The dead times of ``--delay``. One for a tag overrides one for all."""
    delays: dict[str, float] = {}
    for word in sorted(arguments.delay or [], key=lambda word: "=" in word):
        tag, _, text = word.rpartition("=")
        try:
            delay = float(text)
        except ValueError:
            raise ValueError(
                f"--delay {word}: give a number without its unit, as in 40 or TIC101=40."
            ) from None
        if tag and tag not in loops:
            raise ValueError(f"--delay {word}: the loops are {checks.show(list(loops))}.")
        delays |= dict.fromkeys([tag] if tag else loops, checks.nonnegative("delay", delay))
    return delays
