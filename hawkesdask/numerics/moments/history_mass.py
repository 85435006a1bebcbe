"""The integrals over time of the sources' filtered pasts."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.moments.lag_table import TOTAL, LagTable, lag_mass
from hawkesdask.numerics.search import first_at_or_after


@loop
def history_masses(
    table: LagTable, kernel_of_source: Ints, offsets: Ints, times: Floats, pieces: Floats
) -> Floats:
    """∫x_jk dt over the pieces, exactly, in the order of `histories.filtered_histories`."""
    n_components = table.n_components
    reach = table.reach + table.tick
    masses = np.zeros(len(kernel_of_source) * n_components)
    for source, kernel in enumerate(kernel_of_source):
        train = times[offsets[source] : offsets[source + 1]]
        first = 0
        for piece in range(len(pieces)):
            opening = pieces[piece, 0]
            start = pieces[piece, 1]
            stop = pieces[piece, 2]
            first = first_at_or_after(train, max(opening, start - reach), first)
            # The whole effect of the events from `inner` to `outer` lies inside the piece.
            inner = first_at_or_after(train, start, first)
            outer = max(inner, first_at_or_after(train, stop - reach, inner))
            last = first_at_or_after(train, stop, outer)
            for component in range(n_components):
                mass = (outer - inner) * table.rows[kernel * n_components + component, TOTAL]
                for low, high in ((first, inner), (outer, last)):
                    for time in train[low:high]:
                        mass += lag_mass(table, kernel, component, stop - time - table.tick)
                        mass -= lag_mass(table, kernel, component, start - time - table.tick)
                masses[source * n_components + component] += mass
    return masses
