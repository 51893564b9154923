"""How groupings of rows, given as integer codes, relate to each other."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .numerics.linalg import Array


def is_within(inner: Array, outer: Array) -> bool:
    """Return whether rows that share an `inner` code always share their `outer` one."""
    parent = np.zeros(inner.max() + 1, dtype=outer.dtype)
    parent[inner] = outer
    return bool((parent[inner] == outer).all())


def connected(k: int, codes: list[Array], cov: sparse.csr_matrix | None) -> Array:
    """A code for each set of rows that `cov`, or sharing any of the `codes`, ties together."""
    graph = sparse.identity(k, format="csr") if cov is None else abs(cov)
    for code in codes:
        first = np.empty(code.max() + 1, dtype=int)
        first[code] = np.arange(k)
        graph = graph + sparse.csr_matrix((np.ones(k), (np.arange(k), first[code])), (k, k))
    return csgraph.connected_components(graph, directed=False)[1]
