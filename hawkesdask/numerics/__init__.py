"""Compiled loops, solvers and tail probabilities: arrays in, arrays out."""
