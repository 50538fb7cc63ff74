"""Matching by scoring every atom."""

import numpy as np


def best_atoms(atoms, queries):
    """The first best of `atoms` (count, length) for each query (n, 1 or 2, length).

    One part scores its product with the atom, and two the norm of their products.
    Returns the indices, and the products (n, parts).
    """
    products = np.einsum("npl,al->nap", queries, atoms)
    scores = products[..., 0] if queries.shape[1] == 1 else np.linalg.norm(products, axis=-1)
    best = scores.argmax(axis=1)
    return best, products[np.arange(len(best)), best]
