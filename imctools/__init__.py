"""Internal Model Control and exact dead time, on python-control."""

from . import plants
from .analysis.stability import Stability, stability
from .controller.controller import Controller
from .controller.limits import Limits
from .controller.running import Running
from .design.imc import imc
from .errors import AccuracyWarning, DesignError, DesignWarning
from .factorization.factors import Factors, Interactor, inner_outer, interactor
from .factorization.precompensator import Precompensator, precompensator
from .factorization.transmission import Zeros, transmission_zeros
from .files.model_file import load
from .models.constructors import (
    delay,
    exp,
    fopdt,
    from_impulse_response,
    from_step_response,
    sopdt,
    with_delay,
)
from .models.delay_system import DelaySystem
from .models.operations import c2d, feedback, pade
from .models.plant import Plant
from .models.responses import forced_response, step_response
from .plots import runs as _runs  # noqa: F401  (registers the plot)
from .simulation.result import Simulation
from .simulation.simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Controller",
    "DelaySystem",
    "DesignError",
    "DesignWarning",
    "Factors",
    "Interactor",
    "Limits",
    "Plant",
    "Precompensator",
    "Running",
    "Simulation",
    "Stability",
    "Zeros",
    "c2d",
    "delay",
    "exp",
    "feedback",
    "fopdt",
    "forced_response",
    "from_impulse_response",
    "from_step_response",
    "imc",
    "inner_outer",
    "interactor",
    "load",
    "pade",
    "plants",
    "precompensator",
    "simulate",
    "sopdt",
    "stability",
    "step_response",
    "transmission_zeros",
    "with_delay",
]
