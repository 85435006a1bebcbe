"""Measuring the errors of `infer` on a recording, by planting known edges in a surrogate of it.

`sample` picks the nodes, `real_edges` and `design` fit the check to the recording, `surrogate`
removes its edges, `planting` adds known ones, and `scoring` counts what was found. `witnesses`
checks the recording's own edges for the fast shared input that a surrogate loses.
"""
