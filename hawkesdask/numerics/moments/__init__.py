"""Filtered pasts, and their sums and integrals."""
