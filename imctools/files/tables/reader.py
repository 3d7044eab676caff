"""Read a plant test from a file or a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...identification.record import PlantTest


def read_test(
    source: Any,
    *,
    inputs: Any = None,
    outputs: Any = None,
    time: Any = None,
    dt: float | None = None,
    u_before: Any = None,
    time_unit: str | None = None,
) -> PlantTest:
    """A plant test from delimited text, with columns by name or position."""
    import pandas as pd

    first = Path(source).read_text().partition("\n")[0]
    table = pd.read_csv(
        source,
        sep=next((mark for mark in ",;" if mark in first), r"\s+"),
        header=0 if re.search("[a-df-z]", first.lower()) else None,
    )
    names = [str(name).split("(")[0].strip() for name in table.columns]
    keys = [name.lower() for name in names]

    def find(role: str, wanted: Any, *obvious: str) -> list[int]:
        if wanted is None:
            wanted = [key for key in obvious if key in keys][:1] or [role]
        found = []
        for item in wanted if isinstance(wanted, list | tuple) else [wanted]:
            if isinstance(item, str) and (item := item.split("(")[0].strip().lower()) not in keys:
                raise ValueError(f"Name the {role}. The columns are {', '.join(names)}.")
            found.append(keys.index(item) if isinstance(item, str) else item)
        return found

    ins, outs = find("inputs", inputs, "cv", "op"), find("outputs", outputs, "pv")
    data = table.to_numpy(float).T
    times = dt * np.arange(len(table)) if dt else data[find("time", time, "time")[0]]
    if u_before is None and times[0] == times[1]:
        u_before = data[ins, 0]
    last = np.append(np.diff(times) > 0, True)
    return PlantTest(
        times[last],
        data[ins][:, last],
        data[outs][:, last],
        inputs=[names[k] for k in ins],
        outputs=[names[k] for k in outs],
        u_before=u_before,
        time_unit=time_unit or "",
    )
