"""`python -m pytest -p tests.nocard.plugin` runs the tests that need a card without one."""

import importlib

import pytest

from tests import nocard

nocard.install()
kernels = importlib.import_module("tests.nocard.kernels")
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


def pytest_sessionfinish(session):
    if hasattr(session.config, "workeroutput"):
        session.config.workeroutput["compiled"] = list(kernels.COMPILED)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    """With pytest-xdist, it is the workers that compile."""
    kernels.COMPILED.update(getattr(node, "workeroutput", {}).get("compiled", []))


def pytest_terminal_summary(terminalreporter):
    total, ours = len(kernels.COMPILED), sum("nlpbe_" in source for source in kernels.COMPILED)
    terminalreporter.write_line(f"NVRTC compiled {total} kernels; {ours} are nlpbe's own.")
