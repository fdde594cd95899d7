"""A UM-Bridge server for um_bridge.py, on a free port of this machine only. Its first line of output is its URL."""

import socket

import numpy as np
import umbridge
from aiohttp import web


class Beam(umbridge.Model):
    """A cantilever's deflection at 30 points under a load at its tip, from the log stiffness of its three parts."""

    def get_input_sizes(self, config: dict) -> list[int]:
        return [3]

    def get_output_sizes(self, config: dict) -> list[int]:
        return [30]

    def supports_evaluate(self) -> bool:
        return True

    def __call__(self, parameters: list[list[float]], config: dict) -> list[list[float]]:
        curvature = (1 - (np.arange(30) + 0.5) / 30) / np.exp(np.repeat(parameters[0], 10))
        return [(curvature.cumsum().cumsum() / 30**2).tolist()]


if __name__ == "__main__":
    listener, run_app = socket.create_server(("127.0.0.1", 0)), web.run_app
    print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
    web.run_app = lambda app, **_: run_app(app, sock=listener)  # serve_models would listen on every interface
    umbridge.serve_models([Beam("beam")])
