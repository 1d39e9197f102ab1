"""A trained VTEC forecast as one JSON object. Every later release must go on reading version 1.

The base network is stored as its weights. The default is stored as the maps that it forecast,
since its network means nothing without a month of history; so its design is free to change.

The object begins with `"format": "vrs-server vtec model"`. Its other keys are:

- `version` and `kind`, which is `default` or `base`;
- `region`, `shell_height_m`, `earth_radius_m`, `lats_deg` and `lons_deg`;
- `issued_s` and `valid_until_s`, in GPS seconds since 1980;
- `fit_rms_tecu`: for `base` the misfit to its maps, and for `default` its error in forecasting its
  own history;
- for `base`, the inputs' `means` and `deviations`, and the `weights`: four for each neuron, and
  then the output's;
- for `default`, `times_s` and the maps `tecu`, null where unknown, which are read by a cubic in
  time.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from models import gpstime
from models.compiled import Floats
from models.errors import InputError
from models.formats.atomic import atomic_write
from models.formats.files import InputFile, Kind
from models.ionosphere.forecast import MOST_HIDDEN, Forecaster, VtecForecast
from models.ionosphere.maps import VtecMaps
from models.ionosphere.perceptron import Perceptron
from models.region import Region

_FORMAT, _VERSION = "vrs-server vtec model", 1
_LARGEST_BYTES = 32_000_000
_MOST_NODES = 50_000
_LONGEST_VALIDITY_S = 14 * gpstime.DAY_S
_LATEST_S = 200 * 365 * gpstime.DAY_S
_MOST_TECU = 10_000.0


def write_vtec_model(path: Path, model: VtecForecast) -> None:
    grid = model.grid
    content: dict[str, Any] = {
        "format": _FORMAT,
        "version": _VERSION,
        "kind": model.kind.value,
        "region": dataclasses.asdict(model.region),
        "shell_height_m": grid.shell_height_m,
        "earth_radius_m": grid.earth_radius_m,
        "issued_s": model.issued_s,
        "valid_until_s": model.valid_until_s,
        "fit_rms_tecu": model.fit_rms_tecu,
        "lats_deg": grid.lats_deg.tolist(),
        "lons_deg": grid.lons_deg.tolist(),
    }
    if model.network:
        content |= {name: array.tolist() for name, array in vars(model.network).items()}
    else:
        tecu = grid.tecu.round(2).astype(object)
        tecu[np.isnan(grid.tecu)] = None
        content |= {"times_s": grid.times_s.tolist(), "tecu": tecu.tolist()}
    with atomic_write(path) as out:
        out.write(json.dumps(content, separators=(",", ": "), allow_nan=False).encode() + b"\n")


def read_vtec_model(file: InputFile) -> VtecForecast:
    file.require(Kind.VTEC_MODEL)
    with file.open() as stream:
        text = stream.read(_LARGEST_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{file.name}: the VTEC model is cut short or damaged") from None
    try:
        return _model(content)
    except ValueError as error:
        raise InputError(f"{file.name}: {error}") from None


def _model(content: Any) -> VtecForecast:
    if not isinstance(content, dict) or "version" not in content:
        raise ValueError("the VTEC model has no version")
    if content["version"] != _VERSION:
        raise ValueError(f"this release reads no VTEC model of version {content['version']!r:.20}")
    if content.get("kind") not in list(Forecaster):
        raise ValueError("the VTEC model's kind is neither default nor base")
    kind = Forecaster(content["kind"])
    sides = (side.name for side in dataclasses.fields(Region))
    region = Region(*(_number(content.get("region"), side, -180, 180) for side in sides))
    issued_s = _number(content, "issued_s", 0, _LATEST_S)
    valid_until_s = _number(content, "valid_until_s", issued_s, issued_s + _LONGEST_VALIDITY_S)
    lats_deg, lons_deg = _axis(content, "lats_deg", 90), _axis(content, "lons_deg", 360)
    if len(lats_deg) * len(lons_deg) > _MOST_NODES:
        raise ValueError("the VTEC model's grid is too large")
    network = None
    times_s, tecu = np.empty(0), np.empty((0, len(lats_deg), len(lons_deg)))
    if kind is Forecaster.BASE:
        network = _network(content)
    else:
        times_s = _axis(content, "times_s", _LATEST_S)
        tecu = _array(content, "tecu", 3, 0, _MOST_TECU, holes=True)
        if tecu.shape != (len(times_s), len(lats_deg), len(lons_deg)):
            raise ValueError("the VTEC model's maps do not match its grid")
        if times_s[0] > issued_s or times_s[-1] < valid_until_s:
            raise ValueError("the VTEC model's maps do not span its validity")
    height_m = _number(content, "shell_height_m", 50e3, 2000e3)
    radius_m = _number(content, "earth_radius_m", 6300e3, 6450e3)
    grid = VtecMaps(times_s, lats_deg, lons_deg, tecu, height_m, radius_m)
    fit_rms_tecu = _number(content, "fit_rms_tecu", 0, _MOST_TECU)
    return VtecForecast(kind, region, issued_s, valid_until_s, fit_rms_tecu, grid, network)


def _network(content: Any) -> Perceptron:
    means = _array(content, "means", 1, -360, 360)
    deviations = _array(content, "deviations", 1, 1e-6, 360)
    weights = _array(content, "weights", 1, -1e9, 1e9)
    hidden, biases = divmod(len(weights), 5)
    if not (len(means) == len(deviations) == 3 and biases == 1 and 1 <= hidden <= MOST_HIDDEN):
        raise ValueError("the VTEC model's weights make no network")
    return Perceptron(means, deviations, weights)


def _array(
    content: Any, name: str, dimensions: int, low: float, high: float, holes: bool = False
) -> Floats:
    try:
        array = np.array(content[name], np.float64)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise ValueError(f"the VTEC model's {name} is missing or not numeric") from None
    values = array[~np.isnan(array)] if holes else array
    if (
        array.ndim != dimensions
        or not values.size
        or not np.all((low <= values) & (values <= high))
    ):
        raise ValueError(f"the VTEC model's {name} is misshapen or out of range")
    return array


def _number(content: Any, name: str, low: float, high: float) -> float:
    return float(_array(content, name, 0, low, high))


def _axis(content: Any, name: str, limit: float) -> Floats:
    axis = _array(content, name, 1, -limit, limit)
    steps = np.diff(axis)
    if not len(steps) or steps[0] <= 0 or not np.allclose(steps, steps[0]):
        raise ValueError(f"the VTEC model's {name} does not ascend in even steps")
    return axis
