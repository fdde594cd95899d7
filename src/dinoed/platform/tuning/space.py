"""An Optuna search space, written in YAML beside the config keys that it varies."""

from collections.abc import Mapping
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from dinoed.errors import DinoedError
from dinoed.platform.jobs.config import Config, flatten
from dinoed.schema import suggest
from dinoed.surrogate.networks.settings import OF_OUR_NETWORKS

_OPTIONS = ("network.options", "loss.options", "trainer.optimizer_options")  # of a user's classes, with any keys


def _leaves(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    leaves: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping) and not {"low", "high"} & set(value):
            leaves |= _leaves(value, f"{prefix}{key}.")
        elif value is not None:
            leaves[prefix + key] = value
    return leaves


def read_space(config: Config) -> dict[str, BaseDistribution]:
    """By dotted key. Every choice and every end of a range is validated, before any trial."""
    known, space = flatten(config.training.model_dump()), dict[str, BaseDistribution]()
    for key, entry in _leaves(config.search.space).items():
        if key == "network._target_":
            raise DinoedError("search.space: a search has one network._target_. Sweep over several with -m.")
        if key in OF_OUR_NETWORKS and config.network.target:
            raise DinoedError(f"search.space: {key} is not a key of your network. Use search=training.")
        if key.startswith("network.options.") and not config.network.target:
            raise DinoedError(f"search.space: {key} needs network._target_.")
        if key not in known and key.rpartition(".")[0] not in _OPTIONS:
            raise DinoedError(f"search.space: {key} is not a key of the training.{suggest(key, known)}")
        try:
            if isinstance(entry, Mapping):
                ends = entry["low"], entry["high"]
                whole = all(isinstance(end, int) for end in ends) and not isinstance(known.get(key), float)
                space[key] = IntDistribution(**entry) if whole else FloatDistribution(**entry)
            else:
                space[key] = CategoricalDistribution(ends := tuple(entry) if isinstance(entry, list) else (entry,))
        except (TypeError, ValueError, KeyError) as error:
            raise DinoedError(
                f"search.space.{key}: give a list, or low and high with step or log ({error})."
            ) from error
        for end in ends:
            config.with_values({key: end})
    if not space:
        raise DinoedError("search.space holds every key fixed. Give one a list or a range.")
    return space


def configured_values(config: Config, space: Mapping[str, BaseDistribution]) -> dict[str, Any]:
    """The config's own values, as far as they lie in the space."""
    values, inside = flatten(config.training.model_dump()), {}
    for key, distribution in space.items():
        try:
            if key in values and distribution._contains(distribution.to_internal_repr(values[key])):
                inside[key] = values[key]
        except ValueError:
            continue
    return inside
