"""Which thread eliminates which fronts: whole subtrees, as in the method of Geist and Ng (1989)."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...threads import thread_count
from .dissection import postorder
from .fronts import Fronts

_THREADED_ENTRIES = 2**21  # below this, handing the branches to threads costs more than it saves
_PIVOTS_PER_ENTRY = 100  # moving an entry of a front takes about as long as this many pivots' products with it
_SUBTREES_PER_THREAD = 4  # more would even out the threads further, but leave more to the top


class Schedule(NamedTuple):
    """Each thread has a branch: some subtrees, in postorder. Their roots are *joints*, with which the `top` begins."""

    branches: list[Array]
    top: Array
    is_joint: Array


def schedule(fronts: Fronts) -> Schedule:
    """Split the heaviest subtree again and again, and keep the choice that ends soonest."""
    (sequence, firsts), threads = postorder(fronts.nodes), thread_count()
    is_joint, entries = np.zeros(len(sequence), dtype=bool), np.square(fronts.sizes, dtype=float)
    if threads < 2 or entries.sum() < _THREADED_ENTRIES:
        return Schedule([], sequence, is_joint)
    before = np.append(0, np.cumsum((entries * (1 + np.diff(fronts.starts) / _PIVOTS_PER_ENTRY))[sequence]))
    places, works = np.argsort(sequence), before[1:] - before[firsts]
    roots, best = [len(sequence) - 1], (before[-1], list[list[int]]())
    for _ in range(_SUBTREES_PER_THREAD * threads):
        if not roots:
            break
        children = fronts.children.of(sequence[[roots.pop(0)]])[1]
        roots = sorted([*roots, *places[children]], key=lambda root: -works[root])
        loads, shares = np.zeros(threads), [list[int]() for _ in range(threads)]
        for root in roots:
            shares[idle := int(loads.argmin())].append(root)
            loads[idle] += works[root]
        best = min(best, (loads.max() + before[-1] - loads.sum(), list(filter(None, shares))))
    is_top = np.ones(len(sequence), dtype=bool)
    for root in (root for share in best[1] for root in share):
        is_top[firsts[root] : root], is_joint[sequence[root]] = False, True
    branches = [np.concatenate([sequence[firsts[root] : root + 1] for root in share]) for share in best[1]]
    return Schedule(branches, sequence[is_top], is_joint)
