"""Events as tables."""

import pandas as pd

from hawkesdask.events.feed import read_in_order
from hawkesdask.events.selection import Selection


def event_table(selection: Selection, labels: pd.Index) -> pd.DataFrame:
    """The selected events in time order."""
    seconds, nodes = read_in_order(selection)
    return pd.DataFrame({"time": seconds, "node": labels.take(nodes)})
