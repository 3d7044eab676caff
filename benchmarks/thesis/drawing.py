"""One PNG for each figure."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .records import Record, Run, StepResponse


def draw_all(records: list[Record], folder: Path) -> list[Path]:
    """Draw the thesis's figures into `folder`, and return the files."""
    paths = []
    for record in records:
        if isinstance(record, StepResponse):
            figure, measures = _step_response(record), ""
        elif isinstance(record, Run) and record.drawn:
            figure, measures = _run(record), _measures(record)
        else:
            continue
        title = f"Figure {record.figure}: {record.title}\n{record.settings}{measures}"
        figure.suptitle(title, fontsize="medium")
        chapter, number = record.figure.split(".")
        paths.append(folder / f"figure_{chapter}_{number:0>2}.png")
        figure.savefig(paths[-1], dpi=110)
        plt.close(figure)
    return paths


def _measures(record: Run) -> str:
    run = record.result
    return f"\noutput error {run.iae:.4g}, control effort {run.effort:.5g}, in {run.time[-1]:g} min"


def _run(record: Run) -> Figure:
    plot = record.result.plot()
    if record.view:
        plot.axes[0, 0].set_xlim(-0.03 * record.view, record.view)
    return plot.figure


def _step_response(record: StepResponse) -> Figure:
    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    axis.plot(record.response.time, record.response.outputs, label="output")
    if record.samples is not None:
        axis.plot(record.samples.time, record.samples.outputs, "o", label="samples")
        axis.legend(fontsize="small")
    axis.set(xlabel="time [min]", ylabel="output")
    axis.grid(alpha=0.3)
    return figure
