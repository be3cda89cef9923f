"""A record of what crosses between the host and the `strict` backend's device."""

import contextlib
import dataclasses

import numpy as np
import pytest


@dataclasses.dataclass
class Traffic:
    """How many single numbers were read, and the size of each array that went down or up."""

    scalars: int = 0
    downloads: list = dataclasses.field(default_factory=list)
    uploads: list = dataclasses.field(default_factory=list)


@contextlib.contextmanager
def watching(backend):
    """Record every way in which a strict array gives up its values, not only the polite one."""
    traffic, array = Traffic(), type(backend.upload(0.0))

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
