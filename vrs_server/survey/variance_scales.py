"""Factors on the assumed variances, which follow what a station's filter finds."""

import numpy as np

from models.compiled import Floats, Integers
from models.signals import SATELLITES

_QUIETEST, _ROUGHEST = 0.5, 25.0
_SLOWEST_PACE, _TELLING_SHARE, _FEWEST_TELLING = 0.05, 0.05, 4
_WEATHER_PACE, _SATELLITE_PACE, _LARGEST_RATIO = 0.2, 0.3, 4.0
_LITTLE_KNOWN = 0.3  # in degrees of freedom; it keeps a ratio near 1 while nothing is estimable
_SATELLITE_MARGIN = 2.0  # one satellite's ratio is so noisy that it must be well over 1


class VarianceScales:
    """The receivers may be quieter than assumed. The weather and the orbits can only be worse."""

    def __init__(self) -> None:
        self.noise = np.ones(2)
        """Of the phases and of the codes."""
        self.weather = 1.0
        """Of all the geometric errors."""
        self.satellites = np.ones(SATELLITES)
        """Of each satellite's own, besides."""
        self._epochs = 0

    def follow_noise(self, tests: Floats, shares: Floats) -> None:
        """Take an epoch's normalised innovations, and white noise's share of their variances.

        Both have a row for the phases and one for the codes.
        """
        self._epochs += 1
        pace = max(1.0 / (self._epochs + 2), _SLOWEST_PACE)
        for kind, telling in enumerate(shares > _TELLING_SHARE):
            if telling.sum() >= _FEWEST_TELLING:
                self.noise[kind] *= 1.0 + pace * (np.mean(tests[kind, telling] ** 2) - 1.0)
        self.noise = np.maximum(self.noise, _QUIETEST)

    def follow_weather(self, sats: Integers, found: Floats, expected: Floats) -> None:
        """Take the squares of satellites' estimated geometric errors, and their expectations.

        Both are in units of the prior variance.
        """
        own = (found + _LITTLE_KNOWN) / (_SATELLITE_MARGIN * expected + _LITTLE_KNOWN)
        scales = self.satellites[sats] * np.minimum(own, _LARGEST_RATIO) ** _SATELLITE_PACE
        self.satellites[sats] = np.clip(scales, 1.0, _ROUGHEST)
        ratio = (found.sum() + _LITTLE_KNOWN) / (expected.sum() + _LITTLE_KNOWN)
        scale = self.weather * min(ratio, _LARGEST_RATIO) ** _WEATHER_PACE
        self.weather = min(max(scale, 1.0), _ROUGHEST)
