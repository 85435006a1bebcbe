"""The terms and the candidates of a method that is given a kernel."""

from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram import sharp_candidates
from hawkesdask.estimators.screening import resolve_candidates
from hawkesdask.estimators.shared_input.detection import sees_shared_input
from hawkesdask.jobs.options import warn_of_clock
from hawkesdask.jobs.planning.candidates import Candidates, needs_screening
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.split import split_job
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.terms.statement import AskedTerms, Terms

# Backgrounds triple a source's columns, so beyond this many nodes the pairs are screened.
_ALWAYS_ALL = 32
# The population is followed in cells of this share of the kernel's length.
_CELL_SHARE = 0.5


class ChosenTerms(NamedTuple):
    """From the clock time `begin` on, the events played no part in choosing the candidates."""

    terms: Terms
    candidates: Candidates
    begin: float


def choose_terms(
    job: Job,
    asked: AskedTerms,
    kernels: KernelSet,
    candidates: Any,
    family: PairFamily,
    *,
    usual: Any = None,
    screen_with: KernelChoice | None = None,
    early: Job | float = 0.0,
    warns: bool = True,
) -> ChosenTerms:
    """With `shared`, sources get backgrounds if shared input is seen. Without it, that `warns`.

    `usual` is what the method takes for `candidates` if the user gave none. Screening uses the
    kernel `screen_with` if given, and the view `early`, or that first share of the time. A
    share is too little to screen correlograms on, so with backgrounds they get all of it.
    """
    if screen_with is None:
        warn_of_clock(job, kernels)
    terms = asked.outside(job, kernels)

    def view(screens: bool) -> tuple[Job, float]:
        if not isinstance(early, int | float):
            return early, -np.inf
        return split_job(job, early) if screens and early else (job, -np.inf)

    wanted = usual if candidates is None else candidates
    screening, begin = view(needs_screening(job.events, wanted, family))
    chosen = resolve_candidates(screening, screen_with or kernels, wanted, family)
    if asked.shared is None and warns:
        warn_of_shared_input(job, terms, chosen)
    is_seen = asked.shared is not None and sees_shared_input(job, terms, chosen)
    terms = asked.with_population(job, terms, _CELL_SHARE * terms.kernel_length)
    if not is_seen:
        return ChosenTerms(terms, chosen, begin)
    is_large = candidates is None and family.sizes.max() > _ALWAYS_ALL
    if is_large or needs_screening(job.events, candidates, family):
        # Shared input fills a kernel's screen, so the correlograms choose the pairs.
        screening, begin = view(False)
        keep = int(candidates) if isinstance(candidates, Integral) else None
        chosen = replace(sharp_candidates(screening, terms, family, keep), overlap=chosen.overlap)
    return ChosenTerms(terms.with_backgrounds(), chosen, begin)


def warn_of_shared_input(job: Job, terms: Terms, candidates: Candidates) -> None:
    """Warn if shared input is seen that the terms do not allow for."""
    if not terms.has_backgrounds and sees_shared_input(job, terms, candidates):
        job.warn(
            "Pairs fire together well beyond the kernel's range, which suggests shared input, or "
            "else too short a kernel. Many edges may be false; shared='auto' allows for it."
        )
