"""A flame as the simulator plays it, and the burner settings that change it."""

from typing import NamedTuple

from sim_device.phantoms import PERIODS_S, PHANTOMS, Phantom
from sim_device.rigs import RIG_PHANTOMS

KEYS_PER_S = 100
ROOM_K = 296.0


class Flame(NamedTuple):
    """A phantom that repeats; `keys` moments of each period are traced, evenly spaced."""

    phantom: Phantom
    period_s: float = 1.0
    keys: int = 1


class Burner(NamedTuple):
    heat: float = 1.0  # scales the temperature's rise above the room's
    concentration: float = 1.0  # scales the mole fraction
    size: float = 1.0
    x_cm: float = 0.0
    y_cm: float = 0.0

    def towards(self, target: "Burner", share: float) -> "Burner":
        if share >= 1:
            return target
        return Burner(*(a + share * (b - a) for a, b in zip(self, target, strict=True)))


BUILT_IN = {name: Flame(phantom) for name, phantom in PHANTOMS.items()} | {
    name: Flame(PHANTOMS[name], period_s, round(period_s * KEYS_PER_S))
    for name, period_s in PERIODS_S.items()
}
BUILT_IN |= {
    name: Flame(phantom, period_s, round(period_s * KEYS_PER_S)) if period_s else Flame(phantom)
    for name, (phantom, period_s) in RIG_PHANTOMS.items()
}
