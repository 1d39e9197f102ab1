"""The orbits, atmosphere models and antenna calibrations in force, and the changes between them."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from models.antenna import Calibration
from models.compiled import Floats, Record, Records
from models.ionosphere.shell import Ionosphere
from models.orbits.combined import Orbits
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.slant import Troposphere, slant_delays_m

FADE_S = 600.0
Model = TypeVar("Model", Troposphere, Ionosphere)


@dataclass
class Products:
    """The orbits, atmosphere models and antenna calibrations that all stations share.

    Of each list of models, a station uses the first that covers it, or else none.
    """

    orbits: Orbits = field(default_factory=Orbits)
    tropospheres: list[Troposphere] = field(default_factory=lambda: [EmpiricalTroposphere()])
    ionospheres: list[Ionosphere] = field(default_factory=list)
    antennas: dict[str, Calibration] = field(default_factory=dict)


class Crossfade(Generic[Model]):
    """One station's choice of model. A new choice takes over gradually, so no phase steps."""

    def __init__(self) -> None:
        self.chosen: Model | None = None
        self._weights: dict[Model | None, float] = {}
        self._time_s = -np.inf

    @property
    def name(self) -> str:
        return self.chosen.name if self.chosen else "none"

    def mix(self, models: list[Model], site: Record, time_s: float) -> list[tuple[Model, float]]:
        """Choose the model for this epoch, and give the models to apply with their weights.

        The weights sum to 1, except while fading from or to no model.
        """
        for model in models:
            if model.covers(site, time_s):
                self.chosen = model
                break
        else:
            self.chosen = None
        if len(self._weights) == 1 and self._weights.get(self.chosen) == 1.0:
            self._time_s = time_s
            return [(self.chosen, 1.0)] if self.chosen else []
        fading = {model: w for model, w in self._weights.items() if model is not self.chosen}
        before = sum(fading.values())
        left = max(before - (time_s - self._time_s) / FADE_S, 0.0)
        self._weights = {model: w * left / before for model, w in fading.items() if left}
        self._weights[self.chosen] = 1.0 - left
        self._time_s = time_s
        return [(model, weight) for model, weight in self._weights.items() if model is not None]


@dataclass(frozen=True, slots=True)
class Atmosphere:
    """The weighted models of one master epoch, which hold for the master and its rovers alike."""

    time_s: float
    tropospheres: list[tuple[Troposphere, float]]
    ionospheres: list[tuple[Ionosphere, float]]

    def along(self, sites: Records, directions: Floats) -> tuple[Floats, Floats]:
        """Tropospheric delay (m) and slant TEC (TECU), each of shape (sites, satellites).

        `directions` are unit vectors east, north and up, of shape (sites, satellites, 3).
        """
        time_s = self.time_s
        delays_m = [
            (slant_delays_m(m.air(sites, time_s), directions), w) for m, w in self.tropospheres
        ]
        tecu = [(m.slant_tecu(sites, directions, time_s), w) for m, w in self.ionospheres]
        return _weighted_sum(delays_m, directions), _weighted_sum(tecu, directions)


def _weighted_sum(terms: list[tuple[Floats, float]], directions: Floats) -> Floats:
    if len(terms) == 1 and terms[0][1] == 1.0:
        return terms[0][0]
    total = np.zeros(directions.shape[:2])
    for values, weight in terms:
        total += weight * values
    return total
