"""Keys of a site file that contradict each other, or have no effect. Nothing here needs the mesh."""

import itertools

from dinoed.errors import DinoedError
from dinoed.problems.site.schema import Site, SiteLeak


def _leaks(site: Site) -> dict[str, SiteLeak]:
    return site.transport.leaks if site.transport else {}


def _require_one_equation(site: Site) -> None:
    if site.velocity and site.equation == "diffusion":
        raise DinoedError("velocity is used only with `equation: reaction`.")
    for key in ("storage", "initial", "times", "transport"):
        if site.equation == "reaction" and getattr(site, key) is not None:
            raise DinoedError(f"{key} is used only with `equation: diffusion`. The reaction is steady.")


def _require_rising(times: list[float], what: str) -> None:
    for earlier, later in itertools.pairwise(times):
        if later <= earlier:
            raise DinoedError(f"{what}: {later:.10g} follows {earlier:.10g}. Give rising times, each once.")


def _require_simulated(time: float, key: str) -> None:
    if time < 0:
        raise DinoedError(f"{key}: {time:.10g} is outside the simulation, which starts at 0. Count from there.")


def _require_times(site: Site) -> None:
    for name, forecast in site.forecasts.items():
        _require_simulated(forecast.time or 0.0, f"forecasts.{name}.time")
    if site.times is None:
        for name, leak in _leaks(site).items():
            if leak.start:
                raise DinoedError(f"transport.leaks.{name}.start has no effect, since the plume is steady. Give times.")
        if site.storage is not None:
            raise DinoedError("storage makes the flow transient, so give times: when each sensor reads.")
        return
    if site.storage is None and site.transport is None:
        raise DinoedError("times has no effect, since nothing changes with time. Give storage or transport.")
    _require_rising(site.times, "times are out of order")
    _require_simulated(site.times[0], "times")
    if site.times[-1] == 0:
        raise DinoedError("times holds only the start, 0. Give a later time.")


def _require_storage(site: Site) -> None:
    if site.initial is not None and site.storage is None:
        raise DinoedError("initial has no effect, since the flow is steady. Give storage, or leave it out.")
    for number, source in enumerate(site.point_sources):
        if not isinstance(source.rate, list):
            continue
        key = f"point_sources.{number}.rate"
        _require_rising([time for time, _ in source.rate], f"the schedule {key} goes backwards")
        if site.storage is None:
            raise DinoedError(f"{key} is a schedule, which needs transient flow. Give storage, or one number.")


def _require_noise(site: Site) -> None:
    if not isinstance(site.noise_std, dict):
        return
    if not site.quantities:
        raise DinoedError("noise_std is given by quantity, but the reaction has only one. Give one number.")
    if "concentration" in site.noise_std and site.transport is None:
        raise DinoedError("noise_std.concentration has no effect, since there is no solute. Give transport.")


def require_consistent(site: Site) -> None:
    _require_one_equation(site)
    _require_storage(site)
    _require_times(site)
    _require_noise(site)


def idle_warnings(site: Site) -> list[str]:
    """About wells and leaks that start only after the last time at which anything is read."""
    last = max([*(site.times or [0.0]), *(forecast.time or 0.0 for forecast in site.forecasts.values())])
    warnings = []
    for number, source in enumerate(site.point_sources):
        if isinstance(source.rate, list) and not any(rate and time < last for time, rate in source.rate):
            warnings.append(f"point_sources.{number} is idle until the last time, {last:.10g}. Check the units.")
    for name, leak in _leaks(site).items():
        if leak.start and leak.start >= last:
            warnings.append(
                f"transport.leaks.{name} is likely to start after the last time, {last:.10g}. Check the units."
            )
    return warnings
