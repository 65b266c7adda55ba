"""The errors of simulation, in words."""

from collections.abc import Mapping
from typing import Any

NAMES = {
    "values": "Standard error of the simulated values",
    "forward_rates": "Standard error of the simulated forward rates",
    "std_dev": "Standard error of the simulated standard deviations",
    "shocks": "Standard error of the simulated shocks",
    "negative_forces": "Negative part of a Gaussian force",
}


def simulation_warning(name: str, error: float, limit: float, paths: int) -> str:
    """For an error above its limit."""
    if name == "negative_forces":
        return (
            f"{error:.1%} of a force is negative on the drivers' paths, and is valued as it stands. To rule "
            "that out, use model: cir or bound the formula: max(0, ...)."
        )
    return (
        f"The {NAMES[name].lower()} is up to {error:.1e}, where {limit:g} is the aim. Raise numerics.paths "
        f"from {paths:,}."
    )


def drivers_warnings(summary: Mapping[str, Any]) -> list[str]:
    drivers = summary.get("drivers", {"errors": {}})
    return [
        simulation_warning(name, found["error"], found["limit"], drivers["paths"])
        for name, found in drivers["errors"].items()
        if found["error"] > found["limit"]
    ]
