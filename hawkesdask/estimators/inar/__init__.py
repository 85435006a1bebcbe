"""Kirchner's estimator: least squares on bin counts, with its errors and its choices."""
