"""Counts and scores of pairs of nodes."""
