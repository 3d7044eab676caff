"""All the studies, in the order of the thesis."""

from . import columns, models, rivals, single_loop, tank, wood_berry
from .records import Record

STUDIES = (models, single_loop, columns, rivals, tank, wood_berry)


def run_all() -> list[Record]:
    """Run every study. Nothing is drawn or printed."""
    return [record for module in STUDIES for record in module.study()]
