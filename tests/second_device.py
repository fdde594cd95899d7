"""A stand-in for a GPU. Its tensors are computed on the CPU, but refuse what CUDA's refuse.

It shows that tensors are where they must be. It shows nothing about CUDA's kernels, speed or memory.
"""

import weakref
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np
import torch
from pytorch_lightning.accelerators import CUDAAccelerator
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU = torch.device("cuda", 0)
_ACROSS = ("copy_", "_has_compatible_shallow_copy_type", "__set__")  # these take tensors of two devices
_INDEXING = ("__getitem__", "__setitem__")


def _storage(tensor):
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor.untyped_storage()


class SecondDevice(TorchFunctionMode):
    """A tensor is on the device if its storage is, so views and parameters follow. `calls` counts what ran there."""

    def __init__(self):
        super().__init__()
        self._storages, self.calls = weakref.WeakSet(), Counter()

    def holds(self, tensor):
        return _storage(tensor) in self._storages

    def _placed(self, result):
        self._storages.update(_storage(each) for each in tree_leaves(result) if isinstance(each, torch.Tensor))
        return result

    def _moved(self, tensor, there, dtype=None, copy=False):
        moved = tensor.to(dtype or tensor.dtype, copy=copy or there != self.holds(tensor))
        return self._placed(moved) if there else moved

    def _to(self, tensor, *arguments, copy=False, **keywords):
        if arguments and isinstance(arguments[0], torch.Tensor):
            return self._moved(tensor, self.holds(arguments[0]), arguments[0].dtype, copy)
        device, dtype, *_ = torch._C._nn._parse_to(*arguments, **keywords)
        return self._moved(tensor, device.type == "cuda" if device else self.holds(tensor), dtype, copy)

    def _require_one_device(self, name, arguments, keywords):
        """Numbers may stay on the CPU, and so may the indices into a tensor of the device."""
        if name in _INDEXING:
            if not self.holds(arguments[0]):
                raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor (cpu)")
            arguments = arguments[2:]
        for each in tree_leaves((arguments, keywords)):
            on_cpu = isinstance(each, torch.Tensor) and each.ndim and not self.holds(each)
            if on_cpu or (isinstance(each, np.ndarray | torch.Generator) and name != "new_tensor"):
                raise RuntimeError(f"{name}: expected all tensors to be on the same device, but found cuda:0 and cpu")

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords, name = keywords or {}, function.__name__
        if name == "to":
            return self._to(*arguments, **keywords)
        if name == "cpu":
            return self._moved(arguments[0], there=False)
        if keywords.get("device") is not None and name != "_parse_to":
            there, made = torch.device(keywords["device"]).type, keywords | {"device": "cpu"}
            if there == "cuda" and keywords.get("generator"):
                raise RuntimeError("expected a 'cuda' device type for generator but found 'cpu'")
            if there == "cuda":
                made = function(*arguments, **made)
                return self._placed(made.clone() if name == "as_tensor" else made)
            return function(*arguments, **keywords)
        if not any(isinstance(each, torch.Tensor) and self.holds(each) for each in tree_leaves((arguments, keywords))):
            return function(*arguments, **keywords)
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        if name == "__get__" and function.__self__.__name__ == "device":
            return GPU
        if name in _ACROSS:
            return function(*arguments, **keywords)
        self._require_one_device(name, arguments, keywords)
        self.calls[name] += 1
        return self._placed(function(*arguments, **keywords))


@contextmanager
def second_device():
    """Both dinoed and Lightning then see one GPU."""
    lightning = {name: lambda *_: None for name in ("setup_device", "setup", "teardown")}
    lightning |= {"is_available": staticmethod(lambda: True), "parse_devices": staticmethod(list)}
    with (
        mock.patch("dinoed.resources.gpu_count", lambda: 1),
        mock.patch.multiple(CUDAAccelerator, **lightning),
        SecondDevice() as device,
    ):
        yield device
