"""A model behind the UM-Bridge server at MODEL_URL. As a script, it starts beam_server.py. Needs `umbridge`."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import umbridge

import dinoed


def build() -> dinoed.Problem:
    model = umbridge.HTTPModel(os.environ["MODEL_URL"], "beam")
    (inputs,), (outputs,) = model.get_input_sizes(), model.get_output_sizes()
    prior = dinoed.GaussianPrior(np.zeros(inputs), np.full(inputs, 0.3**2))
    return dinoed.Problem.from_function(lambda m: model([m.tolist()])[0], prior, np.arange(1, outputs + 1) / outputs)


if __name__ == "__main__":
    server = subprocess.Popen([sys.executable, Path(__file__).with_name("beam_server.py")], stdout=subprocess.PIPE)
    try:
        os.environ["MODEL_URL"] = server.stdout.readline().decode().strip()
        design = dinoed.run(build(), budget=3, noise=0.001, solves=600)
        print(f"Points {design.sensors} gain {design.value:.2f} nats.")
    finally:
        server.terminate()
