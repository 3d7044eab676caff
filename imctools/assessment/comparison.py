"""Several controllers side by side on one plant."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._drawing import AxesLike, draw
from .._numerics import checks
from ..analysis.cascade_margins import CascadeMargins
from ..analysis.margins import Margins, margins
from ..constrained.running import RunningMPC
from ..controller.cascade import Cascade
from ..errors import DesignError
from ..models.convert import SystemLike, network_of
from ..models.delay_system import DelaySystem, as_system
from ..models.sampled_model import sample_model
from ..models.sampling import suggest_dt
from ..simulation.result import Simulation
from ..tuning.methods import METHODS
from ..tuning.scaling import is_uneven, natural_ranges
from ..tuning.tune import tune_each
from .mpc_step_tests import MPCStepTests, needs_operating_point
from .review import ControllerLike, linear_law
from .step_tests import CascadeStepTests, StepTests
from .table import as_html, as_text

if TYPE_CHECKING:
    import pandas as pd

HEADINGS = {
    "verdict": "verdict",
    "ms": "peak S",
    "gain_margin": "GM",
    "setpoint_iae": "setpoint IAE",
    "load_iae": "load IAE",
    "total_variation": "variation",
    "noise_gain": "noise",
}
UNEVEN_UNITS = (
    "The figures are in the plant's units, which differ widely in size. The largest signals "
    "dominate them, which favours a controller that neglects the others. review scales them."
)


@dataclass(frozen=True, repr=False)
class Comparison:
    """Figures and runs of several controllers. Print it, show it in a notebook, or plot it.

    Attributes
    ----------
    figures : dict
        By controller: "verdict", "ms", "gain_margin" (of the worst loop), "noise_gain",
        "setpoint_iae" and "total_variation" (summed over a unit step in each set point), and
        "load_iae" (summed over a unit load on each input). A loop that is not stable has
        infinite errors and no runs.
    setpoint_runs, load_runs : dict of Simulation
        By controller, with the steps in turn.
    t_final : float
        The time that each step is given.
    controllers : dict
        Those that were given or tuned.
    left_out : dict
        The reason for each method that could not be tuned.
    """

    figures: dict[str, dict[str, Any]]
    setpoint_runs: dict[str, Simulation]
    load_runs: dict[str, Simulation]
    t_final: float
    controllers: dict[str, ControllerLike]
    left_out: dict[str, str]
    _remarks: tuple[str, ...] = ()

    def _rows(self) -> list[list[str]]:
        """The table as text, its heading first."""
        body = [
            [name, *(row[key] if key == "verdict" else f"{row[key]:.4g}" for key in HEADINGS)]
            for name, row in self.figures.items()
        ]
        return [["controller", *HEADINGS.values()], *body]

    def _notes(self) -> list[str]:
        notes = [f"Left out, {name}: {reason}" for name, reason in self.left_out.items()]
        return [*notes, *self._remarks]

    def to_pandas(self) -> pd.DataFrame:
        """The figures, one row per controller."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.figures, orient="index")

    def plot(self, *, ax: AxesLike = None) -> ct.ControlPlot:
        """Overlay the stable loops' responses: set-point steps left, input loads right."""
        return draw(self, ax=ax)

    def __repr__(self) -> str:
        return "\n".join([as_text(self._rows()), *self._notes()])

    def _repr_html_(self) -> str:
        table = as_html(self._rows(), f"Unit steps, each given {self.t_final:g}")
        return table + "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())


def compare(
    plant: SystemLike,
    controllers: Mapping[str, ControllerLike | RunningMPC | str] | Sequence[str] = METHODS,
    *,
    t_final: float | None = None,
    **specification: object,
) -> Comparison:
    r"""Compare controllers on one plant: robustness, errors after steps, and use of the inputs.

    Parameters
    ----------
    plant : DelaySystem, TransferFunction or StateSpace
    controllers : dict, or list of str
        Controllers by name; their sampling times may differ. A continuous one is analysed and
        run as it is. A self-tuner's margins are its first law's.
        A list names methods of `tune`, by default all, and so may a value of the dict. They are
        tuned on `plant` to one specification, which compares them at equal robustness.
        Beside a `Cascade`, any other controller is a single loop on the outer measurement, and
        all figures and runs are of that measurement.
        An `MPC` with zones, prices, input targets or limits that exclude zero is stepped from a
        steady state of its own, and a run of one from that for which it is heading. Its verdict and
        margins are those of `review`, and the error of a zone is the excess over its limits.
    t_final : float, optional
        The time that each step is given; by default until the slowest loop has settled.
    **specification
        `dt`, `ms`, `uncertainty`, `noise_gain` and the other keywords of `tune`.

    Returns
    -------
    Comparison

    Raises
    ------
    ValueError
        If a controller does not fit the plant. The message names it.
    TypeError
        If a specification is given and no method is named.
    DesignError
        If none of the methods can be tuned.

    See Also
    --------
    review : One controller in depth.
    tradeoff : The least error of each method over a range of peak sensitivities.

    Notes
    -----
    The error after a step is summed over the outputs, in their own units:

    .. math:: \mathrm{IAE} = \sum_i \int_0^{t_\mathrm{final}} |r_i - y_i| \, dt.

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta,
    1984, which compares methods by the same output error.

    Examples
    --------
    >>> plant = imt.fopdt(1, 4, 1)
    >>> result = imt.compare(plant, {"IMC": imt.imc(plant, 0.1), "SIMC": imt.simc(plant)})
    >>> [round(row["setpoint_iae"], 1) for row in result.figures.values()]
    [1.7, 2.2]
    """
    system = whole = as_system("plant", plant)
    given = controllers.values() if isinstance(controllers, Mapping) else ()
    if any(isinstance(one, Cascade) for one in given):
        system = whole[0, 0]
    duration = None if t_final is None else checks.positive("t_final", t_final)
    ready, left_out = _tuned(system, controllers, specification)
    figures = {}
    tests: dict[str, StepTests | CascadeStepTests | MPCStepTests] = {}
    remarks = []
    for name, controller in ready.items():
        try:
            figures[name], test = _assessed(whole, system, controller)
        except (ValueError, TypeError) as error:
            raise type(error)(f"For the controller {name!r}: {error}") from None
        if figures[name]["verdict"] == "stable":
            tests[name] = test
            if isinstance(test, MPCStepTests):
                remarks.append(f"{name}: {test.note}")
    duration = duration or max((test.settling_time() for test in tests.values()), default=0.0)
    setpoint_runs, load_runs = {}, {}
    for name, test in tests.items():
        setpoints = test.steps("setpoint", duration)
        loads = test.steps("input_load", duration)
        figures[name]["setpoint_iae"] = setpoints.iae
        figures[name]["load_iae"] = loads.iae
        figures[name]["total_variation"] = setpoints.total_variation
        setpoint_runs[name] = setpoints.in_turn
        load_runs[name] = loads.in_turn
    if _has_uneven_units(system):
        remarks.append(UNEVEN_UNITS)
    return Comparison(figures, setpoint_runs, load_runs, duration, ready, left_out, tuple(remarks))


def _has_uneven_units(plant: DelaySystem) -> bool:
    if plant.issiso():
        return False
    ranges = natural_ranges(sample_model(plant, float(plant.dt or suggest_dt(network_of(plant)))))
    return is_uneven(ranges.outputs) or is_uneven(ranges.inputs)


def _tuned(
    plant: DelaySystem, controllers: Any, specification: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The controllers by name, with each method's name replaced by its tuning, or left out."""
    if isinstance(controllers, list | tuple) and all(isinstance(one, str) for one in controllers):
        controllers = {method: method for method in controllers}
    if not isinstance(controllers, Mapping) or not controllers:
        raise TypeError(
            "controllers must be a dict of one or more controllers by name, or a list of methods."
        )
    methods = {str(name): one for name, one in controllers.items() if isinstance(one, str)}
    if specification and not methods:
        raise TypeError(
            f"{next(iter(specification))} is for methods that are to be tuned, and controllers "
            "names none. Leave it out, or add one, as in {'tuned IMC': 'imc'}."
        )
    tuned, left_out = tune_each(plant, methods, **specification) if methods else ({}, {})
    ready = {str(name): one for name, one in controllers.items() if str(name) not in left_out}
    if not ready:
        reasons = (f"{name}: {reason}" for name, reason in left_out.items())
        raise DesignError("\n".join(["No method could be tuned.", *reasons]))
    return ready | tuned, left_out


def _assessed(
    whole: DelaySystem, plant: DelaySystem, controller: ControllerLike
) -> tuple[dict[str, Any], StepTests | CascadeStepTests | MPCStepTests]:
    """A controller's row and its step tests. A cascade acts on the `whole`, others on `plant`."""
    if isinstance(controller, Cascade):
        return _row(margins(whole, controller)), CascadeStepTests(whole, controller)
    if not needs_operating_point(controller):
        return _row(margins(plant, linear_law(controller))), StepTests(plant, controller)
    tests = MPCStepTests(plant, controller)
    worst = tests.limits.worst
    loop = tests.limits.principal
    if worst is None and loop is not None:
        return _row(margins(loop.plant, loop.controller)), tests
    verdict = "cannot be judged" if worst is None else worst.verdict
    return dict.fromkeys(HEADINGS, np.inf) | {"verdict": verdict, "gain_margin": np.nan}, tests


def _row(found: Margins) -> dict[str, Any]:
    """A row of the table, with the errors still infinite."""
    figures: dict[str, Any] = dict.fromkeys(HEADINGS, np.inf)
    figures["verdict"] = found.verdict
    figures["ms"] = found.ms
    figures["gain_margin"] = float(np.min(found.gain)) if found.stable else np.nan
    if isinstance(found, CascadeMargins) and found.stable:
        figures["gain_margin"] = min(found.gain, found.outer.gain)
    figures["noise_gain"] = found.noise_gain
    return figures
