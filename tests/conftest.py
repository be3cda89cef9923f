import os

# The tests run in one process a core, so threads inside each would only fight.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
# A plain install has no fused kernels. Their own tests switch them on.
os.environ.setdefault("NLPBE_FUSED", "0")

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=8,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failed solve takes minutes
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough",
    settings.get_profile("quick"),
    derandomize=False,
    max_examples=100,
    phases=list(Phase),
)
settings.load_profile(os.environ.get("NLPBE_HYPOTHESIS", "quick"))


@pytest.fixture(params=["cpu", "strict"], scope="session")
def backend(request):
    """Each backend in turn. `strict` raises on anything outside the Array API standard."""
    from nlpbe_core.backend import get_backend

    return get_backend(request.param)
