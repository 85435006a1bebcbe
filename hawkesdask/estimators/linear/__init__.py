"""The linear model by least squares: moments, the lasso and the de-correlated score test."""

from hawkesdask.estimators.linear.history import last_component_scores

__all__ = ["last_component_scores"]
