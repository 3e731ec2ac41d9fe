"""Equal rows in a table of whole numbers, several times faster than `np.unique` finds them."""

import numpy as np

from defect_homog.base.arrays import Ints


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Where each distinct row first occurs, in increasing order, and each row's index among those."""
    order = np.lexsort(rows.T)
    is_new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    earliest = np.empty_like(order)
    earliest[order] = order[is_new][np.cumsum(is_new) - 1]
    is_first = earliest == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[earliest]
