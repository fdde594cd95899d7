"""The name under which saved Hydra configs know the callback."""

from dinoed.platform.commands.sweeps import SweepCallback

__all__ = ["SweepCallback"]
