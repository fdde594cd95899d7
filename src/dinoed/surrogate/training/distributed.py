"""Data-parallel training on several devices of one machine.

Lightning's own launcher runs the command line again for each rank, which would repeat a whole sweep. Here each
rank is a fresh process that is handed the resolved job, and only rank 0 writes or reports anything.
"""

import multiprocessing
import os
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from pathlib import Path

import loky.backend
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

from dinoed.errors import DinoedError
from dinoed.resources import cores, exit_with_parent, limit_threads
from dinoed.surrogate.training.job import TrainingJob
from dinoed.surrogate.training.lightning import fit
from dinoed.surrogate.training.progress import Progress, Record


def _rank(
    job: TrainingJob, devices: list[str], rank: int, threads: int, store: Path, path: Path, pipe: Connection
) -> None:
    exit_with_parent()
    limit_threads(threads)
    device, ranks = devices[rank], len(devices)
    placement = ranks if device == "cpu" else [torch.device(name).index for name in devices]
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    os.environ.update(LOCAL_RANK=str(rank), GLOO_SOCKET_IFNAME=loopback, NCCL_SOCKET_IFNAME=loopback)
    backend = "gloo" if device == "cpu" else "nccl"
    torch.distributed.init_process_group(backend, store.as_uri(), rank=rank, world_size=ranks)
    strategy = DDPStrategy(
        cluster_environment=LightningEnvironment(),
        process_group_backend=backend,
        find_unused_parameters=job.network.target is not None,
    )
    try:
        fit(job, device, path, pipe.send, devices=placement, strategy=strategy, use_distributed_sampler=False)
    except DinoedError as error:
        pipe.send(str(error))
        sys.exit(1)
    finally:
        torch.distributed.destroy_process_group()


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Python denies children to a daemon, such as a Dask worker, lest they outlive it. Ranks exit with their parent."""
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    process.daemon = False
    try:
        yield
    finally:
        process.daemon = was_daemon


def fit_distributed(
    job: TrainingJob, devices: list[str], path: Path | None, on_epoch: Callable[[Record], None]
) -> Progress:
    """As `fit`, with one process on each of `devices`: GPUs, or shares of the cores."""
    ranks = len(devices)
    with tempfile.TemporaryDirectory() as scratch:
        path = path or Path(scratch) / "progress.npz"
        context, (messages, pipe) = loky.backend.get_context("loky"), multiprocessing.Pipe(duplex=False)
        shared = max(1, cores() // ranks), Path(scratch) / "rendezvous", path, pipe
        running = [context.Process(target=_rank, args=(job, devices, rank, *shared)) for rank in range(ranks)]
        try:
            with _children_allowed():
                for process in running:
                    process.start()
            while running:
                wait([messages, *(process.sentinel for process in running)])
                ended = [process for process in running if wait([process.sentinel], 0)]
                while messages.poll():
                    if isinstance(message := messages.recv(), str):
                        raise DinoedError(message)
                    on_epoch(message)
                for process in ended:
                    process.join()
                    running.remove(process)
                    if process.exitcode:
                        raise DinoedError(
                            f"A training process ended with code {process.exitcode}. Run again to resume."
                        )
        finally:
            for process in running:
                if process.is_alive():
                    process.terminate()
                    process.join()
        return Progress.load(path)
