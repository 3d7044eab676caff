"""Hypothesis strategies for plants, and assertions about loops, for your own property tests."""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(
        "imctools.testing needs Hypothesis. Install it with: "
        "pip install 'imctools-control[testing]'"
    ) from error

from .assertions import assert_offset_free, assert_robust, assert_stable
from .neighbours import mismatch
from .strategies import (
    integrating_plants,
    mimo_plants,
    nonminimum_phase_plants,
    stable_plants,
    unbalanced_plants,
    unstable_plants,
)

__all__ = [
    "assert_offset_free",
    "assert_robust",
    "assert_stable",
    "integrating_plants",
    "mimo_plants",
    "mismatch",
    "nonminimum_phase_plants",
    "stable_plants",
    "unbalanced_plants",
    "unstable_plants",
]
