"""Every way to save one test must give that test."""

import io
import re
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from sample_tables import FORMS, FRAME, START, TIME, U, Y, assert_clean, lines, read, text

import imctools as imt

STAMPS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S+01:00", "%Y%m%d%H%M%S"),
    *("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S,000", "%Y%m%dT%H%M%S"),
    *("%d-%b-%y %H:%M:%S", "%B %d, %Y %I:%M:%S%p", "%a %b %d %H:%M:%S CET %Y", "%H:%M:%S"),
    *("%I:%M:%S %p", "%H:%M:%S %d/%m/%Y", "%Y-%m-%d_%H-%M-%S", "%d %b %Y %H:%M:%S:000"),
]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_test(form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("form", STAMPS)
def test_stamps_become_seconds(form):
    test = read(text("When;OP;PV", f"{{d:{form}}};{{u}};{{y}}"))
    assert_clean(test)
    assert test.time_unit == "s"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "test.txt"
    path.write_text(text("time,Öffnung [%],T.top (°C)"), encoding, newline=newline)
    test = imt.read_test(path, inputs="öffnung", outputs="t.TOP [°C]")
    assert_clean(test)
    assert test.units == {"Öffnung": "%", "T_top": "°C"}


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", "|"]),
    decimal=st.sampled_from(".,"),
    header=st.booleans(),
    values=st.lists(st.floats(-1e9, 1e9, width=32), min_size=8, max_size=30, unique=True),
)
def test_what_pandas_writes_comes_back(delimiter, decimal, header, values):
    frame = pd.DataFrame({"a": np.arange(len(values)) + 0.5, "b": values, "c": values[::-1]})
    content = frame.to_csv(sep=delimiter, decimal=decimal, header=header, index=False)
    test = read(content, time=0, inputs=1, outputs=-1)
    assert_array_equal([test.time, test.u, test.y], frame.T)


@pytest.mark.parametrize("head", ["", "0,1,2", "Step test"])
def test_without_names_the_columns_have_positions(head):
    assert_clean(read(text(head), time=0, inputs="1", outputs=[-1]))


def test_tables_in_memory():
    dated = FRAME.set_index(pd.Timestamp(START) + pd.to_timedelta(TIME, "s")).drop(columns="time")
    named = [FRAME, FRAME.astype(str), FRAME.convert_dtypes(), FRAME.to_dict("list")]
    named += [FRAME.to_records(index=False), [list(FRAME), *FRAME.to_numpy().tolist()]]
    named += [dated, dated.tz_localize("Asia/Tokyo"), dated.set_index(dated.index - START)]
    named += [FRAME.set_index("time"), FRAME.melt("time"), io.BytesIO(text().encode())]
    for source in named:
        assert_clean(imt.read_test(source))
    for array in (FRAME.to_numpy(), [TIME, U, Y]):
        assert_clean(imt.read_test(array, time=0, inputs=1, outputs=2))
    with pytest.raises(ValueError, match="name as a string"):
        imt.read_test(pd.DataFrame({1: U, 2: Y}), inputs=1, outputs=2, dt=30)
    assert_clean(imt.read_test(dated, inputs=0, outputs=-1))
    assert_clean(read(imt.read_test(dated).to_pandas().to_csv()))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: [START + timedelta(seconds=t)],
        lambda t: [(START + timedelta(seconds=t)).time()],
        lambda t: [timedelta(hours=23.9, seconds=t)],
        lambda t: [(moment := START + timedelta(seconds=t)).date(), moment.time()],
        lambda t: [45376.99 + t / 86400],
        lambda t: [1.7e12 + 1000 * t],
    ],
)
def test_workbooks(tmp_path, stamp):
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet("Data")
    for row in (["Step test"], [], [None, *["Date", "Time"][-len(stamp(0)) :], "OP", "PV"]):
        sheet.append(row)
    for t, u, y in zip(TIME, U, Y, strict=True):
        sheet.append([None, *stamp(t), u, str(y)])
    book.save(path := tmp_path / "test.xlsx")
    assert_clean(imt.read_test(path))
    book.copy_worksheet(sheet)
    book.save(path)
    assert_clean(imt.read_test(path, sheet="data"))
    with pytest.raises(ValueError, match=r"'Data Copy'.*sheet="):
        imt.read_test(path)


@pytest.mark.parametrize(
    ("head", "field", "unit"),
    [
        ("Time (ms),OP,PV", "ms", "ms"),
        ("time_ms,OP,PV", "ms", "ms"),
        ("Minutes,OP,PV", "min", "min"),
        ("Zeit,OP,PV\nMinuten,Prozent,Grad", "min", "min"),
        ("Plant,Unit 5,Area B\nt/min,OP,PV", "min", "min"),
        ("t/min,OP,PV", "min", "min"),
        ("Time,OP,PV\n[min],,", "min", "min"),
        ("Time,OP,PV\nmsec,kg/h,bar", "ms", "ms"),
    ],
)
def test_a_stated_time_unit_is_kept_unless_converted(head, field, unit):
    content = text(head, f"{{{field}}},{{u}},{{y}}")
    test = read(content)
    assert (test.time_unit, test.dt) == (unit, {"ms": 30_000, "min": 0.5}[unit])
    assert f"Times are in {unit}" in str(test)
    assert_clean(read(content, time_unit="seconds"))


def test_a_time_unit_may_be_in_the_cells():
    assert_clean(read(text(row="{ms}ms,{u},{y}"), time_unit="s"))


def test_an_unstated_time_unit_is_only_a_label():
    test = read(text(), time_unit="min")
    assert_clean(test)
    assert "states no unit for the times: took them as min" in str(test)


@pytest.mark.parametrize("cell", ["Bad", "I/O Timeout", "", "#DIV/0!", "inf", "-9999", "9.9e37"])
@pytest.mark.parametrize("options", [{}, {"dt": 30}])
def test_an_unreadable_output_drops_its_row_and_an_input_is_held(cell, options):
    frame = FRAME.astype(object).drop(columns=["time"] * len(options))
    frame.loc[[3, 20], "PV"] = frame.loc[10, "OP"] = cell
    test = read(frame.to_csv(index=False), **options)
    assert_clean(test, np.delete(np.arange(40), [3, 20]))
    assert "'PV' is unreadable in rows 5, 22" in str(test)
    assert "'OP' is unreadable in row 12" in str(test)


def test_a_column_of_qualities_overrules_the_number():
    frame = FRAME.assign(**{"PV.Quality": "Good"})
    frame.loc[7, ["PV", "PV.Quality"]] = 0, "Bad - comm failure"
    assert_clean(imt.read_test(frame), np.arange(40) != 7)


@pytest.mark.parametrize("damaged", ["300.0,1250,5,-1.4", "300.0,-1.4", "later,1,1"])
def test_a_damaged_row_is_dropped_and_named(damaged):
    rows = ["time,OP,PV", *lines()]
    rows[11] = damaged
    assert_clean(test := read(rows), np.arange(40) != 10)
    assert "row 12" in str(test)


def test_the_input_before_the_record():
    rows = ["time,OP,PV", "0,5,1", "0,8,1", "1,8,2", "2,8,3"]
    for order in (rows, rows[:1] + rows[:0:-1]):
        assert (read(order).u_before.tolist(), read(order).u.tolist()) == ([5], [8, 8, 8])
    del rows[1]
    assert read(rows, u_before=6).u_before.tolist() == [6]
    assert read(text()).u_before is None
    with pytest.raises(ValueError, match=r"'OP' never moves.*u_before="):
        read(rows)


@pytest.mark.parametrize("is_wide", [False, True])
def test_tags_at_their_own_times_keep_the_times_of_the_steps(is_wide):
    rows = [(-5, "OP", 1), (2.5, "OP", 4), *((t, "PV", 2 * t) for t in range(5))]
    frame = pd.DataFrame(rows, columns=["time", "tag", "value"])
    test = imt.read_test(frame.pivot(index="time", columns="tag")["value"] if is_wide else frame)
    assert_array_equal(test.time, [0, 1, 2, 2.5, 3, 4])
    assert_array_equal([test.u, test.y], [[1, 1, 1, 4, 4, 4], 2 * test.time])
    assert "Interpolated" in str(test)


def test_dt_keeps_the_order_and_gaps_of_a_time_column_and_mends_coarse_stamps():
    counted = FRAME.assign(time=np.arange(40)).drop(index=range(9, 14))[::-1]
    assert_clean(test := imt.read_test(counted, dt=30), np.r_[:9, 14:40])
    assert "gap(s), the longest from 240 to 420" in str(test)
    coarse = text(row="{d:%Y-%m-%d %H:%M},{u},{y}")
    assert_clean(read(coarse, dt=30))
    assert_clean(read(text(row="{d:%H:%M},{u},{y}"), dt=30))
    assert_clean(read(FORMS["every row twice"], dt=30))
    with pytest.raises(ValueError, match=r"several values at one time.*dt="):
        read(coarse)


@pytest.mark.parametrize("utc", [datetime(2024, 3, 31, 0, 50), datetime(2024, 10, 27, 0, 50)])
@pytest.mark.parametrize("step", [1, -1])
def test_daylight_saving(utc, step):
    start, zone = utc.replace(tzinfo=UTC), ZoneInfo("Europe/Berlin")
    local = [(start + timedelta(seconds=t)).astimezone(zone) for t in TIME]
    assert_clean(read(FRAME.assign(time=local)[::step].to_csv()))
    content = FRAME.assign(time=[t.replace(tzinfo=None) for t in local])[::step].to_csv()
    assert_clean(read(content, timezone="Europe/Berlin"))
    with pytest.raises(ValueError, match=r"daylight saving.*timezone="):
        read(content)


def test_clocks_that_start_again_are_reported():
    noon = START.replace(hour=12)
    for form, start, note in [
        ("%X", START, "passes midnight"),
        ("%I:%M:%S", noon, "12-hour clock"),
        ("%M:%S.0", noon, "passes the full hour"),
        ("%d/%m/%Y %X", START.replace(month=2, day=1), "with the day first"),
        ("%m/%d/%Y %X", START.replace(month=2, day=1), "with the month first"),
    ]:
        assert_clean(test := read(text(row=f"{{d:{form}}},{{u}},{{y}}", start=start)))
        assert note in str(test)


@pytest.mark.parametrize(
    ("name", "options", "raw", "columns"),
    [
        ("tclab_step_kantor.csv", {"inputs": "Q1", "outputs": "T1"}, (",", 2), [6, 4]),
        ("arduino_heater_steps_noheader.csv", {"time": 0}, (",", 0), [1, 2]),
        ("pytunelogix_prc_reverse.csv", {"dt": 0.1, "inputs": None}, (";", 1), [1, 0]),
        ("gas_furnace_series_j.csv", {"dt": 9, "outputs": "CO2"}, (",", 1), [0, 1]),
        ("daisy_hair_dryer.dat", {"dt": 0.08}, (None, 0), [0, 1]),
        ("daisy_heating_system.dat", {"time": 0, "u_before": 6}, (None, 0), [1, 2]),
        ("tclab_two_heater_mimo.txt", {"inputs": "heater 2"}, (",", 1), [2, 4]),
    ],
)
def test_measured_files_agree_with_numpy(name, options, raw, columns, plant_data):
    path = plant_data / name
    test = imt.read_test(path, **({"inputs": columns[0], "outputs": columns[1]} | options))
    expected = np.loadtxt(path, delimiter=raw[0], skiprows=raw[1], usecols=columns)
    assert_array_equal([test.u, test.y], expected.T)


def test_rows_that_are_out_of_order_beside_a_gap_are_sorted():
    order = np.r_[:12, 26:29, 22:26, 29:40]
    assert_clean(imt.read_test(FRAME.iloc[order]), np.sort(order))


def test_milliseconds_may_follow_a_semicolon():
    rows = [f"3/14/2024,09:00:{k // 2:02};{k % 2 * 500:03},{U[k]},{Y[k]}" for k in range(40)]
    assert_array_equal(read(["Date,Time,OP,PV", *rows]).time, np.arange(40) / 2)


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("X(ms) [14.03.2024 09:00:00 125 UTC],OP,PV", "ms"),
        ("Channels,2,\nX_Value,OP,PV\nY_Unit_Label,%,°C", ""),
        ("Time (weeks),OP,PV", "weeks"),
    ],
)
def test_only_a_unit_is_taken_for_the_time_unit(head, unit):
    assert read(text(head), time=0).time_unit == unit


def test_a_time_format_may_name_the_zone():
    content = text(row="{d:%j of %Y %X} UTC,{u},{y}")
    assert_clean(read(content, time_format="%j of %Y %X %Z"))


def test_the_earlier_inputs_may_be_given_by_name():
    frame = FRAME.assign(feed=U[::-1])
    test = imt.read_test(frame, inputs=["OP", "feed"], u_before={"feed": 2, "OP": 1})
    assert test.u_before.tolist() == [1, 2]


def scope_export(shift=0, rate=1):
    """Each channel has its own column of times, and its properties beside labels."""
    head = ["Name\tscope", "Start\t133548804\tThursday, March 14, 2024\t09:00:00.000", ""]
    head += ["Name\tvalve\tName\ttemp", "SampleTime[ms]\t30000\tSampleTime[ms]\t30000"]
    head += ["Unit\t%\tUnit\t(None)", ""]
    valve = [f"{1000 * t:.0f}\t{u}" for t, u in zip(TIME[::rate], U[::rate], strict=True)]
    temp = [f"{1000 * t:.0f}\t{y}" for t, y in zip(TIME[shift:], Y[shift:], strict=True)]
    rows = [f"{a or ' ' + chr(9)}\t{b or ''}".rstrip("\t") for a, b in zip_longest(valve, temp)]
    return [*head, *rows, "EOF"]


@pytest.mark.parametrize(("shift", "rate"), [(0, 1), (3, 1), (0, 5)])
def test_each_channel_is_read_on_its_own_times(shift, rate):
    test = read(scope_export(shift, rate), inputs="valve", outputs="temp", time_unit="s")
    assert_clean(test, slice(shift, None))
    assert test.units == {"valve": "%"}


@pytest.mark.parametrize(
    "head",
    ["OP,,PV,\nTime [s],Value,Time [s],Value", "OP Time,OP ValueY,PV Time,PV ValueY"],
)
def test_other_headings_of_channels_with_their_own_times(head):
    rows = [f"{t},{u},{t + 60},{y}" for t, u, y in zip(TIME, U, np.roll(Y, -2), strict=True)]
    assert_clean(read([head, *rows])[:38], slice(2, None))


@pytest.mark.parametrize("row", ["{t}\t{u}\t{y}", "\t{u}\t{y}"])
def test_properties_above_the_data_give_the_units_and_the_sampling_time(row):
    head = ["Measurement\t", "Operator\tlab", "Channels\t2\t\t", "Samples\t40\t40\t"]
    head += ["Date\t2024/03/14\t2024/03/14\t", "Time\t09:00:00.5\t09:00:00.5\t"]
    head += ["Y_Unit_Label\t%\t°C\t", "X_Dimension\tTime\tTime\t", "Delta_X\t30.0\t30.0\t"]
    head += ["X_Value\tHeater\tTemp\tComment"]
    assert_clean(test := read([*head, *lines(row)], inputs="Heater", outputs="Temp"))
    assert (test.time_unit, test.units) == ("s", {"Heater": "%", "Temp": "°C"})


def test_a_stated_sampling_time_is_converted():
    test = read(['Sample Period:,"500" ms', "OP,PV", *lines("{u},{y}")], time_unit="s")
    assert (test.dt, test.time_unit) == (0.5, "s")


@pytest.mark.parametrize("step", [1, -1])
def test_some_tags_may_have_more_fields_than_others(step):
    tags = [lines("climate.box,heat,{d:%FT%X}Z,{y}"), lines("sensor.power,{u},{d:%FT%X}Z")][::step]
    rows = ["entity_id,state,last_changed,current_temperature", *tags[0], *tags[1]]
    assert_clean(test := read(rows, inputs="sensor.power", outputs="climate.box"))
    assert "took its values from 'current_temperature'" in str(test)


def test_the_tags_in_an_error_can_be_typed_back():
    area = "Site.North.Hydrotreater.Reactor_section.Feed_preheat_train.Exchanger_E101."
    rows = ["Stamp,Val,Tag", *lines(f"{{d}},{{u}},{area}A"), *lines(f"{{d}},{{y}},{area}B")]
    with pytest.raises(ValueError, match="inputs=0 is not a tag") as error:
        read(rows, inputs=0, outputs=1)
    first, second = re.search(r"The tags are '(.*?)', '(.*?)'", str(error.value)).groups()
    assert_clean(read(rows, inputs=first, outputs=second))


def test_a_step_that_is_not_in_the_table():
    test = read(text("time,temperature", "{t},{y}"), step=(0, 10))
    assert (test.u_before.tolist(), set(test.u)) == ([0], {10})
    test = read(text("time,temperature", "{t},{y}"), step=(0, 10, 45))
    assert (test.time[:4].tolist(), test.u[:4].tolist()) == ([0, 30, 45, 60], [0, 0, 10, 10])


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_workbook_clock_that_passes_midnight(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["Time", "OP", "PV"])
    for t, u, y in zip(TIME, U, Y, strict=True):
        book.active.append([(86400 - 600 + t) / 86400, u, y])
        book.active.cell(book.active.max_row, 1).number_format = "h:mm:ss"
    book.save(tmp_path / "test.xlsx")
    assert_clean(imt.read_test(tmp_path / "test.xlsx"))


@pytest.mark.parametrize("column", [0, 1, 2])
def test_formulas_without_values_are_named(tmp_path, column):
    book = openpyxl.Workbook()
    book.active.append(["time", "OP", "PV"])
    for k, row in enumerate(FRAME.to_numpy().tolist()):
        row[column] = f"=A{k + 1}+30" if k else row[column]
        book.active.append(row)
    book.save(tmp_path / "test.xlsx")
    with pytest.raises(ValueError, match=r"formulas without stored values, such as '=A2\+30'"):
        imt.read_test(tmp_path / "test.xlsx")


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("%F %X", {"timezone": "Europe/Berlin"}),
        ("%F %X %Z", {}),
        ("%F %X %Z", {"time_format": "%Y-%m-%d %H:%M:%S %Z"}),
    ],
)
def test_hourly_stamps_over_the_autumn_change_of_the_clock(form, options):
    stamps = pd.date_range("2024-10-26 12:00", periods=40, freq="h", tz="Europe/Berlin")
    test = read(FRAME.assign(time=stamps.strftime(form)).to_csv(index=False), **options)
    assert_array_equal(test.time, 3600 * np.arange(40))
    assert test.origin == stamps[0]


def test_a_clock_of_digits_that_has_lost_its_zeros():
    clock = [int(f"{START + timedelta(seconds=t):%H%M%S}") for t in TIME]
    assert_clean(read(FRAME.assign(time=clock).to_csv(index=False), time_format="%H%M%S"))


def test_a_table_of_several_blocks_keeps_its_rows_and_their_numbers():
    frame = pd.DataFrame({"time": np.arange(4000), "OP": np.arange(4000) % 7, "PV": 0.5})
    test = read(frame.to_csv(index=False).replace("\n3000,4,0.5", "\n3000,4,a\x1fb"))
    assert_array_equal(test.u, np.delete(frame["OP"], 3000))
    assert "unreadable in row 3002" in str(test)
