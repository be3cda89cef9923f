import pytest

from nlpbe_core import BackendError
from nlpbe_core.backend import get_backend, registered_names
from tests.backends.optional import REQUIRED, absent

OTHERS = sorted({*registered_names(), *{"torch"} & {*REQUIRED}} - {"cpu"})


def pytest_itemcollected(item):
    """`-k cuda` selects all that needs a card."""
    if "gpu" in item.fixturenames:
        item.extra_keyword_matches.add("cuda")


def usable(name):
    try:
        return get_backend(name)
    except BackendError as error:
        absent(name, str(error))


@pytest.fixture(params=OTHERS, scope="session")
def other(request):
    """Each backend that is to agree with `cpu`, a third party's included."""
    return usable(request.param)


@pytest.fixture(params=["cpu", *OTHERS], scope="session")
def backend(request):
    return usable(request.param)


@pytest.fixture
def gpu():
    """The CUDA backend, with `gpu4pyscf` imported: on a card, or under `nox -s nocard`."""
    backend = usable("cuda")
    try:
        backend.check_integrals()
    except BackendError as error:
        absent("cuda", str(error))
    return backend
