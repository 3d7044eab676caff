"""The hook through which results reach their plots without importing the plot layer."""

from functools import singledispatch
from typing import Any

import control as ct


@singledispatch
def draw(result: object, **options: Any) -> ct.ControlPlot:
    """Draw `result` with the function that `imctools.plots` registers for its type."""
    raise TypeError(f"there is no plot for a {type(result).__name__}")
