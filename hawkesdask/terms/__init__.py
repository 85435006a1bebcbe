"""What acts on a target, stated once for every estimator, check and simulation."""
