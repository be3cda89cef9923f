"""The network and its multigrid, against a sparse matrix and a direct solve."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from nlpbe_core._arrays import ArraySpace
from nlpbe_core.solvers import Coarsening, Multigrid, Network, conjugate_gradients, paired


@pytest.mark.parametrize("contrast", [1, 1e-4])
def test_few_steps_solve_a_stretched_lattice_with_a_jump(contrast):
    space, padding = ArraySpace(), 2.5 ** np.arange(1, 6)
    widths = [np.concatenate([padding[::-1], np.ones(count), padding]) for count in (8, 11, 9)]
    shape = tuple(map(len, widths))
    cells = np.stack(np.meshgrid(*widths, indexing="ij"))
    index, volumes = np.indices(shape), cells.prod(axis=0)
    eps = np.where(((index - 9) ** 2).sum(axis=0) < 14, contrast, 1.0)
    links = [
        (2 * eps * volumes / w / (w + np.roll(w, -1, k)) * (index[k] < shape[k] - 1)).ravel()
        for k, w in enumerate(cells)
    ]
    ground = 1e-6 * volumes.ravel()
    network = Network(space, shape, links, ground)
    upper = sparse.diags(
        [c[:-s] for c, s in zip(links, network.strides, strict=True)], network.strides
    )
    matrix = sparse.diags(ground + (upper + upper.T) @ np.ones(len(ground))) - upper - upper.T
    rhs = np.random.default_rng(0).normal(size=len(ground)) * eps.ravel() ** 0.5
    assert network(rhs) == pytest.approx(matrix @ rhs, abs=1e-9)

    coarsening, single = Coarsening(space, widths), rhs.astype(np.float32)
    multigrid = Multigrid(coarsening, coarsening.networks(network.astype(np.float32)), None)
    precondition = paired(multigrid.network, multigrid)
    first = precondition(single)
    target = 1e-9 * float(single @ first.value)
    (x,), steps = conjugate_gradients(
        space, precondition, single, first, target=target, max_steps=99
    )
    exact = spsolve(matrix.tocsc(), rhs)
    assert (x - exact) @ matrix @ (x - exact) < 1e-7 * (exact @ rhs)
    assert steps < 20
