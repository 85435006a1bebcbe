"""Scoring all pairs tile by tile, and keeping the strongest."""

from hawkesdask.estimators.screening.candidates import resolve_candidates, with_overlap
from hawkesdask.estimators.screening.overlap import find_overlap

__all__ = ["find_overlap", "resolve_candidates", "with_overlap"]
