"""The test on binned activity: for events with amplitudes or offsets, and for undirected links."""

from hawkesdask.estimators.activity.stages import find_links, infer_activity

__all__ = ["find_links", "infer_activity"]
