"""Internal Model Control and exact dead time, on python-control."""

from . import plants
from ._version import __version__ as __version__
from .adaptive.self_tuner import self_tuner
from .adaptive.tuner import RunningSelfTuner, SelfTuner
from .analysis.bode import BodeData, SingularValueData, bode_response, singular_values_response
from .analysis.cascade_plants import outer_plant
from .analysis.gang_of_four import GangOfFourData, gang_of_four_response
from .analysis.locus import RootLocusData, root_locus_map
from .analysis.loops import Sensitivities, rga, sensitivities
from .analysis.margins import Margins, margins
from .analysis.nichols import NicholsData, nichols_response
from .analysis.nyquist import NyquistData, nyquist_response
from .analysis.pole_zero import PoleZeroData, pole_zero_map
from .analysis.region import StableRegionData, stable_region_map
from .analysis.stability import Stability, stability
from .assessment.comparison import Comparison, compare
from .assessment.findings import Finding
from .assessment.review import Review, review
from .codegen.export import export
from .constrained.controller import MPC
from .constrained.mpc import mpc
from .constrained.running import RunningMPC
from .controller.cascade import Cascade, cascade
from .controller.cascade_running import RunningCascade
from .controller.controller import Controller
from .controller.limits import Limits
from .controller.running import Running, Status
from .design.classical.averaging import averaging_level
from .design.classical.lead_lag import LeadLag
from .design.classical.lead_lag_design import feedforward
from .design.classical.nearest_pid import NearestPID, nearest_pid
from .design.classical.pid import PID
from .design.classical.pid_block import PIDBlock
from .design.classical.pid_rules import Reduced, half_rule, imc_pid, simc
from .design.classical.smith import ogunnaike_ray, smith_predictor
from .design.classical.velocity_pi import cancelling_pi, velocity_pi
from .design.internal_model.continuous import continuous_imc, inferential_smith
from .design.internal_model.hybrid import Hybrid, hybrid
from .design.internal_model.imc import imc
from .design.predictive.dmc import dmc
from .design.predictive.mac import mac, mac_lqc
from .design.predictive.predictive_imc import predictive_imc
from .errors import AccuracyWarning, DesignError, DesignWarning
from .factorization.factors import Factors, Interactor, inner_outer, interactor
from .factorization.precompensator import Precompensator, precompensator
from .factorization.transmission import Zeros, transmission_zeros
from .files.sample import sample_test
from .files.store import load, save
from .identification.correlation import ImpulseEstimate, cross_correlate
from .identification.fitting import fit
from .identification.result import Fit
from .models.blocks import append, combine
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
from .models.diagram import Diagram, interconnect
from .models.measures import norm
from .models.nonlinear import NonlinearPlant
from .models.operations import c2d, feedback, minreal, pade
from .models.plant import Plant
from .models.responses import forced_response, impulse_response, step_response
from .models.step_info import step_info
from .models.uncertainty import Uncertainty
from .monitoring.diagnosis import Diagnosis, diagnose
from .monitoring.ranking import Ranking, diagnose_loops
from .plots import comparisons as _comparisons  # noqa: F401
from .plots import diagnoses as _diagnoses  # noqa: F401
from .plots import fits as _fits  # noqa: F401
from .plots import methods as _methods  # noqa: F401
from .plots import mu as _mu  # noqa: F401
from .plots import records as _records  # noqa: F401
from .plots import runs as _runs  # noqa: F401  (registers the plot)
from .plots import sweeps as _sweeps  # noqa: F401
from .plots import tradeoffs as _tradeoffs  # noqa: F401
from .plots.frequency import bode, singular_values
from .plots.gang_of_four import gang_of_four
from .plots.locus import root_locus
from .plots.nichols import nichols
from .plots.nyquist import nyquist
from .plots.pole_zero import pole_zero
from .plots.region import stable_region
from .records.excitation import plan_test, prbs
from .records.plant_test import PlantTest
from .records.tables.reader import read_loops, read_test
from .reporting.change_request import change_request
from .reporting.report import Report, report
from .robustness.mu import MuAnalysis, mu
from .robustness.outcome import Envelope, Sweep
from .robustness.robust import RobustStability, robust_stability
from .robustness.sweep import sweep
from .simulation.open_loop import open_loop
from .simulation.result import Simulation
from .simulation.simulate import simulate
from .tuning.specification import SpecificationError
from .tuning.tradeoff import Tradeoff, tradeoff
from .tuning.tune import tune

__all__ = [
    "MPC",
    "PID",
    "AccuracyWarning",
    "BodeData",
    "Cascade",
    "Comparison",
    "Controller",
    "DelaySystem",
    "DesignError",
    "DesignWarning",
    "Diagnosis",
    "Diagram",
    "Envelope",
    "Factors",
    "Finding",
    "Fit",
    "GangOfFourData",
    "Hybrid",
    "ImpulseEstimate",
    "Interactor",
    "LeadLag",
    "Limits",
    "Margins",
    "MuAnalysis",
    "NearestPID",
    "NicholsData",
    "NonlinearPlant",
    "NyquistData",
    "PIDBlock",
    "Plant",
    "PlantTest",
    "PoleZeroData",
    "Precompensator",
    "Ranking",
    "Reduced",
    "Report",
    "Review",
    "RobustStability",
    "RootLocusData",
    "Running",
    "RunningCascade",
    "RunningMPC",
    "RunningSelfTuner",
    "SelfTuner",
    "Sensitivities",
    "Simulation",
    "SingularValueData",
    "SpecificationError",
    "Stability",
    "StableRegionData",
    "Status",
    "Sweep",
    "Tradeoff",
    "Uncertainty",
    "Zeros",
    "append",
    "averaging_level",
    "bode",
    "bode_response",
    "c2d",
    "cancelling_pi",
    "cascade",
    "change_request",
    "combine",
    "compare",
    "continuous_imc",
    "cross_correlate",
    "delay",
    "diagnose",
    "diagnose_loops",
    "dmc",
    "exp",
    "export",
    "feedback",
    "feedforward",
    "fit",
    "fopdt",
    "forced_response",
    "from_impulse_response",
    "from_step_response",
    "gang_of_four",
    "gang_of_four_response",
    "half_rule",
    "hybrid",
    "imc",
    "imc_pid",
    "impulse_response",
    "inferential_smith",
    "inner_outer",
    "interactor",
    "interconnect",
    "load",
    "mac",
    "mac_lqc",
    "margins",
    "minreal",
    "mpc",
    "mu",
    "nearest_pid",
    "nichols",
    "nichols_response",
    "norm",
    "nyquist",
    "nyquist_response",
    "ogunnaike_ray",
    "open_loop",
    "outer_plant",
    "pade",
    "plan_test",
    "plants",
    "pole_zero",
    "pole_zero_map",
    "prbs",
    "precompensator",
    "predictive_imc",
    "read_loops",
    "read_test",
    "report",
    "review",
    "rga",
    "robust_stability",
    "root_locus",
    "root_locus_map",
    "sample_test",
    "save",
    "self_tuner",
    "sensitivities",
    "simc",
    "simulate",
    "singular_values",
    "singular_values_response",
    "smith_predictor",
    "sopdt",
    "stability",
    "stable_region",
    "stable_region_map",
    "step_info",
    "step_response",
    "sweep",
    "tradeoff",
    "transmission_zeros",
    "tune",
    "velocity_pi",
    "with_delay",
]
