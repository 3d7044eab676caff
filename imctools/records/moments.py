"""A moment in a record, given as a time, a date with a clock reading, or a clock reading alone."""

from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from .._numerics import checks
from .._numerics.arrays import Floats
from ..models.time_units import SECONDS, time_unit_of
from .tables.stamps import DAY, later, read_stamps, stamp_kind

Origin: TypeAlias = datetime | time | None  # a clock reading, if the date is not known
Moment: TypeAlias = float | str | date | time | timedelta | np.datetime64


class OutsideRecord(ValueError):
    """A moment, or a range, lies outside the record."""


def checked_origin(origin: Origin | str) -> Origin:
    """A record's `origin` argument."""
    if origin is None or isinstance(origin, time):
        return origin
    return _datetimes("origin", origin)[0]


def extent(times: Floats, unit: str, origin: Origin) -> str:
    """The range of a record in words."""
    text = f"from time {times[0]:g} to {times[-1]:g}"
    if origin is None or (second := SECONDS.get(time_unit_of(unit) or "")) is None:
        return text
    form = "%Y-%m-%d %H:%M:%S" if isinstance(origin, datetime) else "%H:%M:%S"
    first, last = (later(_zero(origin), second * one) for one in times[[0, -1]])
    return f"{text}, which is from {first:{form}} to {last:{form}}"


def elapsed(name: str, moment: Moment, times: Floats, unit: str, origin: Origin) -> float:
    """The record's time at a moment. One that reads in several ways must lie in it in just one."""
    if not isinstance(moment, str | date | time | timedelta | np.datetime64):
        return checks.number(name, moment)
    shown = f"{name}={str(moment)!r}"
    span = f"a time from {times[0]:g} to {times[-1]:g}"
    if (second := SECONDS.get(time_unit_of(unit) or "")) is None:
        raise ValueError(f"{shown} needs a test whose times have a unit. Give {span}.")
    if isinstance(moment, timedelta):
        return moment.total_seconds() / second
    if origin is None:
        raise ValueError(f"{shown} is a stamp, and the test has none. Give {span}.")
    zero = _zero(origin)
    first, last = (later(zero, second * one) for one in times[[0, -1]])
    if (clock := _clock(moment)) is not None:
        days = range((last.date() - first.date()).days + 1)
        readings = [datetime.combine(first.date() + timedelta(day), clock) for day in days]
    elif isinstance(origin, datetime):
        readings = _datetimes(name, moment)
    else:
        raise ValueError(
            f"{shown} has a date, and the test's dates are missing or read in two ways. Give a "
            "clock reading alone, or read the test with dayfirst=True or dayfirst=False."
        )
    if zero.tzinfo is None and readings[0].tzinfo is not None:
        raise ValueError(f"{shown} has a time zone, and the test has none. Leave it out.")
    # When the clocks go back, an hour comes twice.
    readings = [
        one.replace(tzinfo=one.tzinfo or zero.tzinfo, fold=fold)
        for one in readings
        for fold in ((one.fold,) if one.tzinfo else (0, 1))
    ]
    found = sorted(
        {(_absolute(one) - _absolute(zero)).total_seconds() / second for one in readings}
    )
    inside = [one for one in found if times[0] <= one <= times[-1]]
    # A stamp before the start, or after the end, stands for that end if it cannot be mistaken.
    near = [one for one in found if times[0] - DAY / second < one < times[-1] + DAY / second]
    near = found if len(found) == 1 else near
    if len(inside or near) != 1:
        runs = f"It runs {extent(times, unit, origin)}."
        if inside:
            raise ValueError(f"{shown} comes more than once in the test. {runs} Give a time.")
        raise OutsideRecord(f"{shown} is not in the test. {runs}")
    return (inside or near)[0]


def _zero(origin: datetime | time) -> datetime:
    """The origin with a date: any date, if it has none."""
    return origin if isinstance(origin, datetime) else datetime.combine(date(2000, 1, 1), origin)


def _absolute(moment: datetime) -> datetime:
    """Python subtracts two times of one zone as if its clock were never changed."""
    return moment.astimezone(UTC) if moment.tzinfo else moment


def _clock(moment: Moment) -> time | None:
    """The clock reading of a moment that has no date."""
    if not isinstance(moment, str) or stamp_kind(moment) != "clock":
        return moment if isinstance(moment, time) else None
    seconds = read_stamps([moment], "hh:mm", None, []).seconds[0]
    return (datetime.min + timedelta(seconds=seconds)).time() if seconds < DAY else None


def _datetimes(name: str, moment: object) -> list[datetime]:
    """Each way to read a date and a clock: with the day first, and with the month first."""
    if isinstance(moment, datetime):
        plain = datetime.combine(moment.date(), moment.timetz())
        # pandas 2 gives zones from pytz, each of which holds the offset of one moment only.
        pytz_name = getattr(plain.tzinfo, "zone", None)
        return [plain.astimezone(ZoneInfo(pytz_name)) if pytz_name else plain]
    found = []
    text = str(moment)
    for dayfirst in (True, False) if stamp_kind(text) in ("stamp", "date") else ():
        with suppress(ValueError):
            stamps = read_stamps([text], "", dayfirst, [])
            if stamps.zero is not None:
                found.append(stamps.zero + timedelta(seconds=stamps.seconds[0]))
    if not found:
        raise ValueError(f"{name}={text!r} is no time. Give a number, or as '2024-03-14 09:30'.")
    return found
