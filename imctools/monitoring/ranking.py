"""Diagnose many loops, rank them by their need of attention, and group them by period."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, get_args

from .._numerics import checks
from .._progress import Progress, reporting
from ..assessment.findings import Level
from ..assessment.table import COLOURS, as_html, as_text
from ..assessment.wording import number
from ..models.time_units import SECONDS, time_unit_of
from ..records.plant_test import PlantTest
from .diagnosis import LEVEL_NAME, Diagnosis, diagnose
from .findings import percent
from .survey import SEVERITY

if TYPE_CHECKING:
    import pandas as pd

SHARED_PERIOD = 1.08  # one source gives one period, but each loop's estimate of it is a little off
MEASURES = (
    *("cause", "harris", "delay", "oscillating", "period", "amplitude", "stiction", "band", "jump"),
    *("saturated", "manual", "frozen", "travel", "compressed", "level"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Ranking:
    """The diagnoses of many loops. Print it, or show it in a notebook; index it by name.

    Attributes
    ----------
    loops : dict of Diagnosis
        By name. The most severe finding comes first, then the most severe cause, then the lowest
        Harris index. A level's index does not count.
    groups : tuple of tuple of str
        The loops that oscillate with the same period, which usually have one source.
    failures : dict of str
        Why each of the other loops has no diagnosis.
    """

    loops: dict[str, Diagnosis]
    groups: tuple[tuple[str, ...], ...]
    failures: dict[str, str]

    def __getitem__(self, name: str) -> Diagnosis:
        if name not in self.loops:
            reason = self.failures.get(name, f"The loops are {checks.show(list(self.loops))}.")
            raise KeyError(f"There is no diagnosis of {name!r}. {reason}")
        return self.loops[name]

    def to_pandas(self) -> pd.DataFrame:
        """A row for each loop, in order, with its measures, group, verdict and advice."""
        import pandas as pd

        rows = {
            name: {key: vars(found)[key] for key in MEASURES}
            | {"time_unit": found.test.time_unit, "group": _group_of(self, name)}
            | {"verdict": found["cause"].text, "advice": found["cause"].advice}
            for name, found in self.loops.items()
        }
        rows |= {name: {"verdict": reason} for name, reason in self.failures.items()}
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="loop"))

    def text(self, width: int = 100) -> str:
        """The table, the groups and the failures, for a terminal of this width."""
        parts = [as_text(ranking_rows(self), width)] if self.loops else []
        if self.groups:
            parts.append(as_text(group_rows(self), width))
        if self.failures:
            parts.append(f"Not diagnosed\n{as_text(list(self.failures.items()), width)}")
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        colours = [COLOURS[worst_level(found)] for found in self.loops.values()]
        others = [*group_rows(self), *self.failures.items()]
        table = as_html(ranking_rows(self), "", colours)
        return table + (as_html([["", ""], *others], "") if others else "")


def diagnose_loops(
    loops: Mapping[str, PlantTest | Exception],
    *,
    delay: float | Mapping[str, float] | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> Ranking:
    """Diagnose each of many loops, and rank them. One that fails does not stop the others.

    Parameters
    ----------
    loops : dict
        Each loop's record by its name, as from `read_loops`. An exception in place of a record
        is reported as that loop's failure.
    delay : float or dict by name, optional
        As for `diagnose`: one for all the loops, or those that are known.
    executor : concurrent.futures.Executor, optional
        Shares out the loops, with the same results.
    progress : bool or callable, optional
        Whether to show a bar on standard error; by default, if that is a terminal. A function is
        called with the share of the loops that are done.

    Returns
    -------
    Ranking

    Raises
    ------
    TypeError
        If `loops` is no dict of records, or `executor` is of another kind.
    ValueError
        If a delay is negative, or is for a loop that is not there.

    Examples
    --------
    >>> time = np.arange(1000)
    >>> def loop(period):
    ...     return imt.PlantTest(time, np.full(1000, 30), np.sin(2 * np.pi * time / period), r=0)
    >>> imt.diagnose_loops({"FIC1": loop(40), "PIC2": loop(90), "TIC3": loop(41)}).groups
    (('FIC1', 'TIC3'),)
    """
    if not isinstance(loops, Mapping):
        raise TypeError(
            f"loops is a {type(loops).__name__}. Give a dict of records by name, as read_loops "
            "returns, or use diagnose for one record."
        )
    if executor is not None and "submit" not in dir(executor):
        raise TypeError(f"executor={checks.show(executor)} must be a concurrent.futures.Executor.")
    delays = _checked_delays(delay, loops)
    tests = {name: one for name, one in loops.items() if not isinstance(one, Exception)}
    failures = {name: str(one) for name, one in loops.items() if name not in tests}
    tasks = [(name, test, delays.get(name)) for name, test in tests.items()]
    each = map if executor is None else partial(Executor.map, executor)
    found = {}
    with reporting(progress, f"Diagnosing {len(tasks):,} loops") as report:
        for done, (name, result) in enumerate(zip(tests, each(_attempt, tasks), strict=True), 1):
            if isinstance(result, Diagnosis):
                found[name] = replace(result, test=tests[name])  # and not an executor's copy
            else:
                failures[name] = result
            report(done / len(tasks))
    ranked = dict(sorted(found.items(), key=lambda item: _urgency(item[1])))
    return Ranking(ranked, _groups(ranked), failures)


def worst_level(found: Diagnosis) -> Level:
    """The most severe level of the cause and of the flagged findings."""
    levels = [finding.level for finding in (found["cause"], *found.flagged)]
    return max(levels, key=get_args(Level).index)


def ranking_rows(ranking: Ranking) -> list[list[str]]:
    """The table, with its head."""
    rows = [["loop", "cause", "Harris", "period", "group", "also"]]
    for name, found in ranking.loops.items():
        harris = "" if found.harris is None else f"{found.harris:.2f}"
        if harris and found.delay is None:
            harris = "" if harris == "0.00" else f">{harris}"
        shares = {"saturation": found.saturated, "manual": found.manual, "sensor": found.frozen}
        words = {"saturation": "saturated", "sensor": "frozen", "manual": "in manual"}
        flagged = [finding.topic for finding in found.flagged]
        also = [f"{words[key]} {percent(shares[key])}" for key in shares if key in flagged]
        also += ["compressed"] * found.compressed
        also += [f"band {number(found.band, 2)}"] if found.band else []
        harris = "level" if found.level else harris
        cells = [harris, _period(found), _group_of(ranking, name), ", ".join(also)]
        rows.append([str(name), found.verdict, *cells])
    return rows


def group_rows(ranking: Ranking) -> list[list[str]]:
    """For each group its name, and a sentence on its members and their likely source."""
    rows = []
    for count, names in enumerate(ranking.groups, 1):
        causes = {name: ranking[name].cause for name in names}
        can_cycle = ("stiction", "backlash", "too tight")
        sources = [f"{name} ({cause})" for name, cause in causes.items() if cause in can_cycle]
        source = "None of them is shown to be its source."
        if sources:
            source = f"Look first at {', '.join(sources)}."
        members = ", ".join(map(str, names))
        period = _period(ranking[names[0]])
        rows.append([f"Group {count}", f"{members} share a period of about {period}. {source}"])
    return rows


def _checked_delays(
    delay: float | Mapping[str, float] | None, loops: Mapping[str, object]
) -> dict[str, float]:
    if not isinstance(delay, Mapping):
        return {} if delay is None else dict.fromkeys(loops, checks.nonnegative("delay", delay))
    if unknown := [name for name in delay if name not in loops]:
        raise ValueError(
            f"delay names {unknown[0]!r}, which is none of the loops {checks.show(list(loops))}."
        )
    return {name: checks.nonnegative(f"delay[{name!r}]", one) for name, one in delay.items()}


def _attempt(task: tuple[str, PlantTest, float | None]) -> Diagnosis | str:
    name, test, delay = task
    try:
        return diagnose(test, delay=delay, level=True if LEVEL_NAME.search(str(name)) else None)
    except ValueError as error:
        return str(error)


def _urgency(found: Diagnosis) -> tuple[int, int, float]:
    is_comparable = found.harris is not None and not found.level
    harris = (found.harris or 0.0) if is_comparable else 1.0
    return -get_args(Level).index(worst_level(found)), SEVERITY.index(found.cause), harris


def _groups(loops: dict[str, Diagnosis]) -> tuple[tuple[str, ...], ...]:
    """Each group's periods lie within `SHARED_PERIOD` of its shortest, and its loops keep order."""
    periods = []
    for name, found in loops.items():
        if found.period:
            seconds = SECONDS.get(time_unit_of(found.test.time_unit) or "")
            unit = "s" if seconds else found.test.time_unit
            periods.append((unit, found.period * (seconds or 1), name))
    leader_of = {}
    leader = None
    for unit, period, name in sorted(periods, key=lambda entry: entry[:2]):
        if leader is None or unit != leader[0] or period > SHARED_PERIOD * leader[1]:
            leader = (unit, period)
        leader_of[name] = leader
    groups: dict[tuple[str, float], list[str]] = {}
    for name in filter(leader_of.__contains__, loops):
        groups.setdefault(leader_of[name], []).append(name)
    return tuple(tuple(names) for names in groups.values() if len(names) > 1)


def _group_of(ranking: Ranking, name: str) -> str:
    return next((str(k) for k, names in enumerate(ranking.groups, 1) if name in names), "")


def _period(found: Diagnosis) -> str:
    return f"{number(found.period)} {found.test.time_unit}".strip() if found.period else ""
