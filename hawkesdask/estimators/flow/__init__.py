"""Directed flow between groups of nodes, from a regression on their pooled counts."""
