"""Sorting, merging and selecting events, and finding their clock."""
