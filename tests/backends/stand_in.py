"""A machine that seems to have a GPU, and a record of what crosses between it and the host."""

import contextlib
import dataclasses
import sys

import array_api_compat
import array_api_strict
import numpy as np
import pytest

from nlpbe_core import backend as registry
from tests.backends import fake_cupy, fake_gpu4pyscf


@contextlib.contextmanager
def stand_in_gpu(replacements=None):
    """Within, backend="cuda" runs its own code on the stand-ins."""
    with pytest.MonkeyPatch.context() as patch:
        modules = fake_cupy.MODULES | fake_gpu4pyscf.MODULES | (replacements or {})
        fake_cupy.install(patch, modules)
        patch.setitem(sys.modules, "array_api_compat.cupy", array_api_strict)
        patch.setattr(array_api_compat, "cupy", array_api_strict, raising=False)
        _forget_cuda()
        try:
            yield patch
        finally:
            _forget_cuda()


def _forget_cuda():
    registry._load.cache_clear()
    sys.modules.pop("nlpbe_core.pbe._gpu_scf", None)


@dataclasses.dataclass
class Traffic:
    """How many single numbers were read, and the size of each array that went down or up."""

    scalars: int = 0
    downloads: list = dataclasses.field(default_factory=list)
    uploads: list = dataclasses.field(default_factory=list)


@contextlib.contextmanager
def watching(backend):
    """Record every way in which a strict array gives up its values, not only the polite one."""
    traffic, array = Traffic(), fake_cupy.DeviceArray

    def recording(function, record):
        def recorded(values, *args, **kwargs):
            record(values)
            return function(values, *args, **kwargs)

        return recorded

    def count_scalar(_):
        traffic.scalars += 1

    def count_upload(values):
        if not isinstance(values, array):
            traffic.uploads.append(np.size(values))

    with pytest.MonkeyPatch.context() as patch:
        for name in ("__float__", "__int__", "__bool__", "__index__"):
            patch.setattr(array, name, recording(getattr(array, name), count_scalar))
        download = recording(array.__dlpack__, lambda values: traffic.downloads.append(values.size))
        patch.setattr(array, "__dlpack__", download)
        patch.setattr(backend.xp, "asarray", recording(backend.xp.asarray, count_upload))
        yield traffic
