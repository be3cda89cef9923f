import pytest

from nlpbe_core import BackendError
from nlpbe_core.backend import get_backend, registered_names
from tests.backends.optional import REQUIRED, absent
from tests.backends.stand_in import stand_in_gpu

# `strict` is left to the other tests: the stand-in has the same arrays, and more of its own code.
OTHERS = sorted(
    {"cuda-stand-in", *registered_names(), *{"torch"} & {*REQUIRED}} - {"cpu", "strict"}
)


def usable(name):
    if name == "cuda-stand-in":
        with stand_in_gpu():
            return get_backend("cuda")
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


@pytest.fixture(params=["cuda-stand-in", "cuda"])
def gpu(request):
    """The CUDA backend, with `gpu4pyscf` importable."""
    if request.param == "cuda":
        yield usable("cuda")
        return
    with stand_in_gpu():
        yield get_backend("cuda")
