"""What a `PlantTest` holds: named signals on one time axis, checked and read-only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from .._numerics.arrays import Bools, Floats
from .._numerics.binding import PerSignal, bind
from ..models.delay_system import Labels
from . import arguments, sampling
from .moments import Origin, checked_origin
from .signals import Signals


@dataclass(frozen=True, init=False, repr=False, eq=False)
class TimeSeries:
    """The data of a `PlantTest`, whose docstring gives the arguments and the attributes."""

    time: Floats
    dt: float | None
    time_unit: str
    origin: Origin
    units: Mapping[str, str]
    u_before: Floats | None
    notes: tuple[str, ...]
    _signals: Signals
    _inputs: tuple[str, ...]
    _outputs: tuple[str, ...]
    _disturbances: tuple[str, ...]

    def __init__(
        self,
        time: ArrayLike,
        u: ArrayLike,
        y: ArrayLike,
        *,
        r: PerSignal | None = None,
        automatic: PerSignal | None = None,
        d: ArrayLike | None = None,
        inputs: Labels = None,
        outputs: Labels = None,
        disturbances: Labels = None,
        time_unit: str = "",
        origin: Origin | str = None,
        units: Mapping[str, str] | None = None,
        u_before: PerSignal | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        times = arguments.times(time)
        applied = arguments.applied("u", u, len(times))
        measured = arguments.measured("y", y, len(times))
        loads = None if d is None else arguments.measured("d", d, len(times))
        input_names = arguments.names("inputs", inputs, "u", len(applied))
        output_names = arguments.names("outputs", outputs, "y", len(measured))
        load_count = 0 if loads is None else len(loads)
        load_names = arguments.names("disturbances", disturbances, "d", load_count)
        if shared := set(load_names) & {*input_names, *output_names}:
            raise ValueError(
                f"disturbances has the name {shared.pop()!r}, which an input or output has too. "
                "Give each signal one role."
            )
        setpoints = arguments.setpoints(r, output_names, len(times))
        modes = arguments.modes(automatic, input_names, len(times))
        signals = Signals(applied, measured, setpoints, modes, loads)
        if u_before is not None:
            u_before = bind("u_before", u_before, input_names, "input")
        for array in (times, *signals, u_before):
            if array is not None:
                array.flags.writeable = False
        vars(self).update(
            time=times,
            dt=sampling.even_step(times),
            time_unit=time_unit,
            origin=checked_origin(origin),
            units=MappingProxyType(dict(units or {})),
            u_before=u_before,
            notes=(notes,) if isinstance(notes, str) else tuple(map(str, notes)),
            _signals=signals,
            _inputs=input_names,
            _outputs=output_names,
            _disturbances=load_names,
        )

    @property
    def u(self) -> Floats:
        return self._signals.squeezed(self._signals.u)

    @property
    def y(self) -> Floats:
        return self._signals.squeezed(self._signals.y)

    @property
    def r(self) -> Floats | None:
        return self._signals.squeezed(self._signals.r)

    @property
    def automatic(self) -> Bools | None:
        return self._signals.squeezed(self._signals.automatic)

    @property
    def d(self) -> Floats | None:
        return self._signals.squeezed(self._signals.d)

    @property
    def input_labels(self) -> list[str]:
        return list(self._inputs)

    @property
    def output_labels(self) -> list[str]:
        return list(self._outputs)

    @property
    def disturbance_labels(self) -> list[str]:
        return list(self._disturbances)

    def __len__(self) -> int:
        return len(self.time)

    def __getstate__(self) -> dict[str, Any]:
        names = {
            "inputs": self._inputs,
            "outputs": self._outputs,
            "disturbances": self._disturbances,
        }
        units = {"time_unit": self.time_unit, "origin": self.origin, "units": dict(self.units)}
        history = {"u_before": self.u_before, "notes": self.notes}
        return {"time": self.time, **self._signals._asdict(), **names, **units, **history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        TimeSeries.__init__(self, **state)
