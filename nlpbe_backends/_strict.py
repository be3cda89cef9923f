"""The `strict` backend: a stand-in for a GPU, for testing.

On array-api-strict's `device1`, any call outside the Array API standard raises, and so does any
mixing of host and device arrays. It computes with NumPy underneath and says nothing of speed.
"""

from nlpbe_backends.cpu import CpuBackend


class StrictBackend(CpuBackend):
    """array-api-strict on its second device."""

    def __init__(self) -> None:
        try:
            import array_api_strict
        except ImportError as error:
            raise ImportError("it needs `pip install array-api-strict`.") from error
        super().__init__(array_api_strict, array_api_strict.Device("device1"))
