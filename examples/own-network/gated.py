"""A network of your own: residual blocks with gated linear units. It knows nothing of dinoed."""

from torch import nn


class Gated(nn.Module):
    def __init__(self, inputs, outputs, width=128, blocks=3):
        super().__init__()
        self.first, self.last = nn.Linear(inputs, width), nn.Linear(width, outputs)
        self.blocks = nn.ModuleList(nn.Sequential(nn.Linear(width, 2 * width), nn.GLU()) for _ in range(blocks))

    def forward(self, coordinates):
        hidden = self.first(coordinates)
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return self.last(hidden)
