"""PyTorch tensors for the fields. The integrals and multigrid are inherited, on the host."""

import array_api_compat.torch as xp
import torch

from nlpbe_backends.cpu import CpuBackend


class TorchBackend(CpuBackend):
    def __init__(self):
        super().__init__(xp, torch.device("cpu"))

    def erfc(self, array):
        return torch.special.erfc(array)
