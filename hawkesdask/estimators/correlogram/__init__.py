"""Testing edges on residual correlograms: the empirical null and the choice of a kernel."""
