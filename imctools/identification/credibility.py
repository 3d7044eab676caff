"""One verdict on whether a fitted model can be trusted for a design, with its cause."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

from . import causes, doubts
from .doubts import Doubt
from .estimates import Estimates
from .joining import Joined
from .prediction import Scored
from .scaling import Scaling
from .screening import Screened
from .stretches import Reason

Quality: TypeAlias = Literal["good", "doubtful", "unusable"]


class Evidence(NamedTuple):
    """All that is known of a fit."""

    tests: Joined
    screened: Screened
    scaling: Scaling
    estimates: Estimates
    outputs: Sequence[Scored]


def verdict(evidence: Evidence, more: Sequence[str]) -> tuple[Quality, tuple[str, ...]]:
    """The quality, and the reasons for it, the gravest first. `more` are doubts found elsewhere.

    A cause that rules out an output's model also explains whatever else is wrong with it. The rest
    is then not told, since its advice would mislead.
    """
    found = []
    for i in range(len(evidence.outputs)):
        named = list(_through_first_grave(_causes(evidence, i)))
        if any(doubt.is_grave for doubt in named):
            found += named
            continue
        # Where only a symptom is grave, a known cause is still the first thing to read.
        symptoms = list(_symptoms(evidence, i))
        is_grave = any(doubt.is_grave for doubt in symptoms)
        found += [*(Doubt(one.text, is_grave) for one in named), *symptoms]
    found.sort(key=lambda doubt: not doubt.is_grave)
    reasons = tuple(dict.fromkeys([*(doubt.text for doubt in found), *more]))
    if any(doubt.is_grave for doubt in found):
        return "unusable", reasons
    return "doubtful" if reasons else "good", reasons


def _through_first_grave(found: Iterator[Doubt]) -> Iterator[Doubt]:
    for doubt in found:
        yield doubt
        if doubt.is_grave:
            return


def _causes(evidence: Evidence, i: int) -> Iterator[Doubt]:
    """In the order in which one may pose as another: compression can look like nonlinearity."""
    tests, screened, scaling, _, outputs = evidence
    scored = outputs[i]
    solution, reasons, _ = scored.fitted
    name = tests.test.output_labels[i]
    used = reasons == Reason.USED
    compressed = list(causes.on_compression(tests, i, solution, scaling, screened))
    if screened.excitation is None:
        yield from chain(compressed, causes.on_inputs(tests))
        yield from causes.on_readings(name, screened.y[i, used], scored)
    else:
        yield from chain(causes.on_excitation(tests, screened.excitation), compressed)
        strength = screened.excitation.max(axis=0)
        yield from causes.on_lone_move(name, solution, strength[used])
    if not compressed:
        yield from causes.on_same_row(tests, i, scored.fitted, screened)
        yield from causes.on_nonlinearity(tests, i, solution, scaling)
        yield from causes.on_valves(tests, solution, scaling)
        yield from causes.on_hidden_backlash(tests, i, scored.fitted, scaling)


def _symptoms(evidence: Evidence, i: int) -> Iterator[Doubt]:
    tests, _, scaling, estimates, outputs = evidence
    yield from doubts.on_scores(tests.test.output_labels[i], outputs[i])
    yield from doubts.on_paths(tests, i, outputs[i].fitted.solution, estimates, scaling.step)
