"""`python -m pytest -p tests.nocard.plugin` runs the tests that need a card without one."""

import importlib

import pytest

from tests import nocard

nocard.install()
importlib.import_module("tests.nocard.integrals").replace_compiled_kernels()


@pytest.fixture(autouse=True)
def _guarded_memory():
    """Without CuPy's pool, every array starts as NaN, and has margins that show a stray write."""
    import cupy

    from tests.nocard.runtime import OVERRUNS

    cupy.cuda.set_allocator(None)
    yield
    overruns, OVERRUNS[:] = OVERRUNS[:], []
    assert not overruns


def pytest_terminal_summary(terminalreporter):
    from tests.nocard.kernels import COMPILED

    ours = sum("nlpbe_" in source for source in COMPILED)
    terminalreporter.write_line(f"NVRTC compiled {len(COMPILED)} kernels; {ours} are nlpbe's own.")
