"""Seeing shared input in a recording, and giving the papers' methods terms for it."""

from hawkesdask.estimators.shared_input.choice import choose_terms, warn_of_shared_input

__all__ = ["choose_terms", "warn_of_shared_input"]
