"""When should ten blood samples be taken after a dose? The model is a PyTorch function (Ryan et al., 2014).

dinoed run problem=python problem.file=examples/functions/pharmacokinetics.py design.criterion=EIG design.budget=10 \
    design.repeats=true noise.std=0.3162 noise.relative=0.1
"""

import torch
from scipy import stats

import dinoed

HOURS = torch.linspace(0.1, 24, 240, dtype=torch.float64)
DOSE = 400


def concentration(unknown: dict[str, torch.Tensor]) -> torch.Tensor:
    absorption, elimination, volume = unknown["absorption"], unknown["elimination"], unknown["volume"]
    curve = torch.exp(-elimination * HOURS) - torch.exp(-absorption * HOURS)
    return DOSE / volume * absorption / (absorption - elimination) * curve


def build() -> dinoed.Problem:
    medians = {"absorption": 1.0, "elimination": 0.1, "volume": 20.0}
    prior = dinoed.Parameters({name: stats.lognorm(0.05**0.5, scale=median) for name, median in medians.items()})
    return dinoed.Problem.from_function(concentration, prior, HOURS.numpy(), derivatives="torch")


if __name__ == "__main__":
    design = dinoed.run(build(), budget=10, repeats=True, noise={"std": 0.1**0.5, "relative": 0.1}, criterion="EIG")
    print(f"Samples at {HOURS[sorted(design.sensors)].numpy().round(1)} hours gain {design.value:.2f} nats.")
