"""The `cpu` backend's gradient by the spheres, against the portable one."""

import numpy as np
import pytest

from nlpbe_core._arrays import ArraySpace
from nlpbe_core.backend import get_backend
from nlpbe_core.model._spheres import Spheres


@pytest.mark.parametrize("tapered", [False, True])
@pytest.mark.parametrize(("count", "share"), [(1, 1), (7, 0), (7, 1), (300, 0.2)])
def test_it_equals_the_portable_gradient(tapered, count, share):
    """On uneven axes, with a `share` of weights. Some spheres reach past the ends, or miss."""
    random = np.random.default_rng(count)
    axes = [np.sort(random.uniform(-8, 8, points)) for points in (17, 19, 12)]
    centres, radii = random.uniform(-12, 12, (count, 3)), random.uniform(1, 4, count)
    centres[0] = [axis[4] for axis in axes]
    weights = random.normal(size=(17, 19, 12)) * (random.random((17, 19, 12)) < share)
    portable = Spheres(ArraySpace(), axes, centres, radii, 0.5)
    weights *= portable.product(tapered) ** 0.1  # as in any use, they vanish with the product
    found = Spheres(get_backend("cpu"), axes, centres, radii, 0.5)
    expected = portable.log_product_gradient(tapered, weights)
    np.testing.assert_allclose(
        found.log_product_gradient(tapered, weights), expected, rtol=1e-9, atol=1e-10
    )
    assert expected.any() == bool(share)
