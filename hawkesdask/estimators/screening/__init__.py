"""Scoring all pairs tile by tile, and keeping the strongest."""

from hawkesdask.estimators.screening.candidates import resolve_candidates, with_overlap

__all__ = ["resolve_candidates", "with_overlap"]
