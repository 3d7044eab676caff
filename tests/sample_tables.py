"""One small plant test, and ways to write it as a table."""

import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import imctools as imt

TIME = 30.0 * np.arange(40)
U = np.select([TIME < 150, TIME < 750], [1000.25, 1250.5], 900.0)
Y = np.round(-3 + np.cumsum(U - 1000) / 977, 4)
START = datetime(2024, 3, 25, 23, 50)  # the test passes midnight
FRAME = pd.DataFrame({"time": TIME, "OP": U, "PV": Y})


def lines(row="{t},{u},{y}", start=START):
    return [
        row.format(t=t, u=u, y=y, k=k, d=start + timedelta(seconds=t), ms=1000 * t, min=t / 60)
        for k, (t, u, y) in enumerate(zip(TIME, U, Y, strict=True))
    ]


def text(head="time,OP,PV", row="{t},{u},{y}", start=START):
    return "\n".join([head, *lines(row, start)]).lstrip("\n") + "\n"


def read(content, **options):
    content = content if isinstance(content, str) else "\n".join(content)
    return imt.read_test(io.StringIO(content), **options)


def assert_clean(test, kept=slice(None)):
    assert_allclose(test.time, TIME[kept], rtol=0, atol=1e-6)
    assert_array_equal([test.u, test.y], [U[kept], Y[kept]])


def european(content):
    return content.translate(str.maketrans(".,", ",."))


FORMS = {
    "plain": text(),
    "decimal commas": european(text("time;OP;PV", "{t};{u};{y}")),
    "thousands points": european(text("time;OP;PV", "{t};{u:,};{y}")),
    "thousands blanks": european(text("time;OP;PV", "{t};{u:_};{y}")).replace("_", "\xa0"),
    "quoted thousands": text(row='{t},"{u:,}",{y}'),
    "quoted decimal commas": text(row='"{t}";"{u}";"{y}"').replace(".", ",").replace(";", ","),
    "tabs": european(text("time\tOP\tPV", "{t}\t{u}\t{y}\t")),
    "aligning tabs": text("time\tOP\t\tPV", "{t}\t\t{u}\t{y}"),
    "blanks": text("# time OP PV", "  {t:8} {u:9} \t{y}"),
    "blanks and decimal commas": european(text("time OP PV", "{t} {u} {y}")),
    "blanks and units": text("Time (s) OP [%] PV (deg C)", "{t} {u} {y}"),
    "blanks and phrases": text("Elapsed time   Loop 1 OP   Loop 1 PV", "{t} {u} {y}"),
    "blanks and dates": text("Date Time OP PV", "{d} {u} {y}"),
    "markdown": text("| time | OP | PV |\n|---|---|---|", "| {t} | {u} | {y} |"),
    "title": text("sep=,\nStep test 5, unit 2\nExported,2024-03-26\nRange,0,100\n\ntime,OP,PV"),
    "numbers above": text("Rows,40,3\nVersion,2,1\nPeriod,30,0\ntime,OP,PV"),
    "a list of tags above": text("1,OP,%\n2,PV,K\n3,SP,K\ntime,OP,PV"),
    "other delimiters in text": text("time,OP,PV,Remark", "{t},{u},{y},a;b|c"),
    "groups and units": text(",Loop,Loop\ntime,OP,PV\ns,%,°C"),
    "descriptions": text("time,OP,PV\nDescription,Steam valve,Top temperature\nMin,0,0"),
    "index": FRAME.to_csv(),
    "index without a heading": FRAME.to_csv(index_label=False),
    "index last": text("PV,OP,time,", "{y},{u},{t},{k}"),
    "case and blanks": text(" TIME , op ,Pv ", " {t} , {u} , {y} "),
    "quotes": text('"time","OP","PV"', '"{t}", "{u}", "{y}"'),
    "blank rows": text().replace("\n", "\n\n") + ",,\n",
    "remarks": text().replace("\n300.0", "\n# paused\ntime,OP,PV\n300.0") + "Total,9,9\n",
    "text column": text("Mode,time,OP,PV,Remark", 'Man,{t},{u},{y},"a, b\nc"'),
    "units in the cells": text(row="{t} s,{u}%,{y} °C"),
    "minus signs": text().replace("-", "\u2212"),
    "fortran": text(row="{t:.8e},{u:.8e},{y:.8e}").replace("e+", "D+"),
    "newest first": FRAME[::-1].to_csv(index=False),
    "shuffled": FRAME.sample(frac=1, random_state=0).to_csv(index=False),
    "overlapping exports": pd.concat([FRAME[:25], FRAME[15:]]).to_csv(index=False),
    "every row twice": FRAME.loc[FRAME.index.repeat(2)].to_csv(index=False),
    "date and clock": text("Date;Time;OP;PV", "{d:%d.%m.%Y};{d:%H:%M:%S};{u};{y}"),
    "capital T": text("T,OP,PV"),
    "long": text("time,tag,value", "{t},TIC1.OP,{u}\n{t},other,7\n{t},TIC1.PV,{y}"),
    "long by tag": "\n".join(["Tag,When,X", *lines("OP,{d},{u}"), *lines("PV,{d},{y}")[::-1]]),
    "long with a clock": "\n".join([*lines("{d:%X},OP,{u}"), *lines("{d:%X},PV,{y}")]),
    "a time for each": text("time,OP,time,PV", "{d},{u},{d},{y}"),
}
