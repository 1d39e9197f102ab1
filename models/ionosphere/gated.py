"""The default forecaster: a network that decides how much of each correction to apply.

It sees lead, local time and magnetic latitude, and learns from forecasting its own history. A month
holds few independent days, so its weights decay towards the first guess, the more so the fewer.

It has 16 tanh neurons by default. Its loss is on both VTEC and its north-south difference, which is
what a virtual station depends on.
"""

import dataclasses
import math

import numpy as np

from models.compiled import Floats
from models.ionosphere.maps import VtecMaps
from models.ionosphere.outlook import Cases, Outlook

_TRAINED_DAYS_AHEAD = 3
_PAIRS, _BATCH = 20_000, 512
_STEPS, _RATE = 200, 0.02
_DECAY_DAYS = 4.0  # the first guess counts for this many days of evidence
_INPUT_DECAY_SHARE = 0.1
_MOMENTUM, _MEMORY = 0.9, 0.99


class Gates:
    """One hidden tanh layer, with an output for each correction. Untrained, they are all zero."""

    def __init__(self, inputs: int, hidden: int, outputs: int, rng: np.random.Generator) -> None:
        self._start = rng.normal(0.0, 0.5, (inputs, hidden))
        self._gain = 1.0 / math.sqrt(hidden)
        self.weights = [self._start.copy(), np.zeros((hidden, outputs)), np.zeros(outputs)]

    def correction(self, situations: Floats, corrections: Floats) -> Floats:
        return self._forward(situations, corrections)[1]

    def gradients(
        self, situations: Floats, corrections: Floats, misses: Floats, stress: float, decay: float
    ) -> list[Floats]:
        """The gradients of the loss for each of `weights`. North-south pairs lie along axis 0.

        The loss is Huber's on each error, so that one storm does not set the weights, plus `stress`
        times half the squared error of each pair's difference, plus the weight decay.
        """
        first, second, biases = self.weights
        situations, corrections = np.vstack(list(situations)), np.vstack(list(corrections))
        activations, output = self._forward(situations, corrections)
        errors = output.reshape(2, -1) - misses
        pull = np.clip(errors, -1.0, 1.0) + stress * (errors - errors[::-1])
        at_gates = corrections * pull.reshape(-1, 1) * (1.0 / pull.size)
        at_neurons = at_gates @ (self._gain * second.T) * (1.0 - activations**2)
        return [
            situations.T @ at_neurons + decay * _INPUT_DECAY_SHARE * (first - self._start),
            self._gain * (activations.T @ at_gates) + decay * second,
            at_gates.sum(axis=0) + decay * biases,
        ]

    def fit(self, situations: Floats, corrections: Floats, misses: Floats, decay: float) -> None:
        """Train the weights by Adam (Kingma and Ba 2015). The pairs must come shuffled."""
        scale = max(float(misses.std()), 1e-6)
        corrections, misses = corrections / scale, misses / scale
        # Gradient errors are the smaller by far, and count as much as the errors themselves.
        stress = 1.0 / max(float(np.mean(np.diff(misses, axis=0) ** 2)), 1e-3)
        means = [np.zeros_like(weights) for weights in self.weights]
        squares = [np.zeros_like(weights) for weights in self.weights]
        for step in range(1, _STEPS + 1):
            start = step * _BATCH % max(misses.shape[1] - _BATCH, 1)
            batch = np.s_[:, start : start + _BATCH]
            found = self.gradients(
                situations[batch], corrections[batch], misses[batch], stress, decay
            )
            rate = _RATE * (1.0 - step / _STEPS) / (1.0 - _MOMENTUM**step)
            for weights, gradient, mean, square in zip(
                self.weights, found, means, squares, strict=True
            ):
                mean += (1.0 - _MOMENTUM) * (gradient - mean)
                square += (1.0 - _MEMORY) * (gradient**2 - square)
                weights -= rate * mean / (np.sqrt(square / (1.0 - _MEMORY**step)) + 1e-8)

    def _forward(self, situations: Floats, corrections: Floats) -> tuple[Floats, Floats]:
        first, second, biases = self.weights
        activations = np.tanh(situations @ first)
        gates = activations @ (self._gain * second) + biases
        return activations, np.einsum("...k,...k->...", gates, corrections)


def forecast_gated(outlook: Outlook, until_s: float, hidden: int) -> tuple[VtecMaps, float]:
    """Maps from the last one until `until_s`, and the RMS in TECU of forecasting the history."""
    past, rng = outlook.past, np.random.default_rng(0)
    cases = _past_cases(outlook, rng)
    first, corrections = outlook.guesses(cases)
    misses = past.tecu[cases.origins + cases.leads, cases.rows, cases.columns] - first
    known = np.isfinite(misses).all(axis=0)
    situations = outlook.situations(cases)[:, known]
    corrections, misses = corrections[:, known], misses[:, known]
    gates = Gates(situations.shape[-1], hidden, corrections.shape[-1], rng)
    fit_rms_tecu = 0.0
    if known.any():
        days = len(np.unique((cases.origins + cases.leads)[known])) / outlook.per_day
        gates.fit(situations, corrections, misses, _DECAY_DAYS / days)
        errors = gates.correction(situations, corrections) - misses
        fit_rms_tecu = math.sqrt(np.mean(errors**2))

    step_s = outlook.step_h * 3600.0
    leads = np.arange(math.ceil((until_s - past.times_s[-1]) / step_s) + 1)
    nodes = np.indices(past.tecu.shape[1:])
    tecu = np.empty((len(leads), *past.tecu.shape[1:]))
    for lead in leads:
        ahead = Cases(np.array(len(past.times_s) - 1), lead, nodes[0], nodes[1])
        first, corrections = outlook.guesses(ahead)
        tecu[lead] = first + gates.correction(outlook.situations(ahead), corrections)
    times_s = past.times_s[-1] + step_s * leads
    return dataclasses.replace(past, times_s=times_s, tecu=np.maximum(tecu, 0.0)), fit_rms_tecu


def _past_cases(outlook: Outlook, rng: np.random.Generator) -> Cases:
    """Random north-south pairs, forecast from earlier days at the last map's time of day."""
    maps, rows, columns = outlook.past.tecu.shape
    per_day = outlook.per_day
    # From the end of the first day all corrections are zero, so it serves only if it must.
    earliest = min(2 * per_day, maps - per_day) - 1
    origins, leads = np.meshgrid(
        np.arange(earliest, maps - 1, per_day), np.arange(1, _TRAINED_DAYS_AHEAD * per_day + 1)
    )
    chosen = rng.choice(np.flatnonzero(origins + leads < maps), _PAIRS)
    pairs = rng.integers(rows - 1, size=_PAIRS) + np.arange(2)[:, None]
    return Cases(
        origins.flat[chosen], leads.flat[chosen], pairs, rng.integers(columns, size=_PAIRS)
    )
