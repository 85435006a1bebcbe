"""Results: the variable registry, the accessor, exports, plots and the report."""
