"""This process's share of the machine: cores, threads and GPUs."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from dinoed.errors import DinoedError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_JOBS_PER_GPU = 64


def cores() -> int:
    """The cores to use: all that the system allows, or the share that a launcher set in OMP_NUM_THREADS."""
    import loky

    share = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(loky.cpu_count(), int(share) if share.isdigit() else sys.maxsize))


def limit_threads(count: int) -> None:
    """Cap the threads of BLAS and of torch, as far as they are loaded."""
    import threadpoolctl

    threadpoolctl.threadpool_limits(count)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)


def exit_with_parent() -> None:
    """End this worker if its parent is killed, so that it holds no core and no lock."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def gpu_count() -> int:
    import torch

    return torch.cuda.device_count()


@contextmanager
def claim_device(accelerator: str, folder: Path) -> Iterator[str]:
    """ "cpu", or the GPU that the fewest jobs have claimed through locks in `folder`."""
    gpus = 0 if accelerator == "cpu" else gpu_count()
    if not gpus:
        if accelerator == "gpu":
            raise DinoedError("A GPU was asked for, but torch sees none. Use auto or cpu, or install a CUDA build.")
        yield "cpu"
        return
    folder.mkdir(parents=True, exist_ok=True)
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").replace("/", "-")
    for slot in range(gpus * _JOBS_PER_GPU):
        lock = FileLock(folder / f"{os.uname().nodename}-{visible}-{slot}.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            continue
        try:
            yield f"cuda:{slot % gpus}"
        finally:
            lock.release()
        return
    raise DinoedError(f"Each GPU already runs {_JOBS_PER_GPU} jobs. Start fewer at once.")
