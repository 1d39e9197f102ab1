"""Pictures of VTEC over a region."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from models import gpstime
from models.compiled import Floats
from models.errors import InputError
from models.formats.atomic import atomic_write
from models.ionosphere.evaluation import two_hourly
from models.ionosphere.history import between, gather
from models.ionosphere.maps import VtecMaps
from models.region import Region
from vrs_server.outline import Town, read_outline

_SUFFIXES = ".png", ".svg", ".pdf"
_COLUMNS = 6
_MOST_MAPS_SHOWN = 37  # three days
_MOST_TOWNS = 16
_LABEL_WIDTH, _LABEL_HEIGHT = 0.2, 0.06  # the room for a town's name, as shares of the picture

Panels = dict[str, Floats]


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a picture's name must end in {', '.join(_SUFFIXES)}")


def save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as out:
        figure.savefig(out, format=path.suffix[1:].lower(), dpi=110)


def moment(history: Sequence[VtecMaps], region: Region, time_s: float, source: str) -> Figure:
    """A map of VTEC at one GPS time. `source` names the data in the title."""
    nearby = between(history, time_s - gpstime.DAY_S, time_s + gpstime.DAY_S)
    starts_s, ends_s = ([maps.times_s[end] for maps in nearby] for end in (0, -1))
    if not nearby or not min(starts_s) <= time_s <= max(ends_s):
        raise InputError(f"there is no VTEC map for {_utc(time_s, '%Y-%m-%d %H:%M')} UTC")
    maps = gather(nearby, region, np.array([time_s]))
    title = f"VTEC from the {source}"
    return _sheet(maps, title, [{_utc(time_s, "%Y-%m-%d %H:%M UTC"): maps.tecu[0]}])


def overview(history: Sequence[VtecMaps], region: Region, source: str) -> Figure:
    """Maps for every second hour of up to three days; for more, the means by hour and by month."""
    maps = two_hourly(history, region)
    known = np.isfinite(maps.tecu).any(axis=(1, 2))
    times_s, tecu = maps.times_s[known].tolist(), maps.tecu[known]
    span = f"{_utc(times_s[0], '%Y-%m-%d')} to {_utc(times_s[-1], '%Y-%m-%d')}"

    def means(pattern: str, least_maps: int = 1) -> Panels:
        labels = np.array([_utc(time_s, pattern) for time_s in times_s])
        keys = [key for key in sorted(set(labels)) if np.sum(labels == key) >= least_maps]
        with warnings.catch_warnings(action="ignore"):  # a hole in every map stays a hole
            return {key: np.nanmean(tecu[labels == key], axis=0) for key in keys}

    if len(times_s) <= _MOST_MAPS_SHOWN:
        return _sheet(maps, f"VTEC from the {source}, {span}", [means("%Y-%m-%d %H:%M UTC")])
    title = f"Mean VTEC by hour and by month, from the {source} of {span}"
    # A month's last file ends with a map of the next month, which makes no mean.
    return _sheet(maps, title, [means("%H:%M UTC"), means("%Y-%m, all hours", least_maps=12)])


def _sheet(grid: VtecMaps, title: str, groups: list[Panels]) -> Figure:
    """Panels on one colour scale. Each group starts a row."""
    columns = min(max(map(len, groups)), _COLUMNS)
    rows = sum(math.ceil(len(group) / columns) for group in groups)
    alone = rows * columns == 1
    size_in = 7.0 if alone else 2.5
    figure = Figure((size_in * columns + 1.2, size_in * rows + 0.5), layout="constrained")
    figure.suptitle(title)
    figure.supxlabel(read_outline().credit, x=0.99, ha="right", size=7, color="grey")
    peak_tecu = max(np.nanmax(tecu) for group in groups for tecu in group.values())
    levels = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(0.0, max(peak_tecu, 1.0))
    slot = 0
    for group in groups:
        slot += -slot % columns
        for label, tecu in group.items():
            slot += 1
            axes = figure.add_subplot(rows, columns, slot)
            filled = axes.contourf(
                grid.lons_deg, grid.lats_deg, np.maximum(tecu, 0.0), levels, cmap="viridis"
            )
            axes.set_title(label, fontsize=10)
            _landmarks(axes, has_towns=alone)
    figure.colorbar(filled, ax=figure.axes, label="VTEC (TECU)", aspect=20 * math.sqrt(rows))
    return figure


def _landmarks(axes: Axes, has_towns: bool) -> None:
    axes.set_aspect("equal")
    axes.set_autoscale_on(False)
    axes.tick_params(labelsize=9 if has_towns else 7)
    axes.xaxis.set_major_formatter(lambda deg, _: _bearing(deg, "W", "E"))
    axes.yaxis.set_major_formatter(lambda deg, _: _bearing(deg, "S", "N"))
    outline = read_outline()
    for lines_deg, width in (
        (outline.states_deg, 0.5),
        (outline.countries_deg, 0.8),
        (outline.coasts_deg, 0.8),
    ):
        # Both ends of the colour scale lie under some line, so each is light with a dark edge.
        for colour, times in (("#00000060", 2.4), ("white", 1.0)):
            points = width * times * (1.0 if has_towns else 0.5)
            axes.plot(*lines_deg.T, color=colour, linewidth=points, snap=False, in_layout=False)
    if has_towns:
        _name_towns(axes, outline.towns)


def _name_towns(axes: Axes, towns: Sequence[Town]) -> None:
    """Name each town whose label has room, in the order given."""
    west, east, south, north = axes.axis()
    plate = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1.0}
    taken: list[tuple[float, float]] = []
    for name, lat_deg, lon_deg in towns:
        x, y = (lon_deg - west) / (east - west), (lat_deg - south) / (north - south)
        is_inside = _LABEL_WIDTH / 3 < x < 1 - _LABEL_WIDTH / 3 and 0 < y < 1 - _LABEL_HEIGHT
        if is_inside and all(
            abs(x - other_x) > _LABEL_WIDTH or abs(y - other_y) > _LABEL_HEIGHT
            for other_x, other_y in taken
        ):
            taken.append((x, y))
            place_deg = lon_deg, lat_deg
            axes.plot(*place_deg, "o", color="white", markeredgecolor="black", markersize=4)
            axes.annotate(
                name, place_deg, (0, 6), textcoords="offset points", ha="center", size=8, bbox=plate
            )
        if len(taken) == _MOST_TOWNS:
            return


def _bearing(angle_deg: float, below: str, above: str) -> str:
    return f"{abs(angle_deg):g}°{below if angle_deg < 0 else above if angle_deg else ''}"


def _utc(time_s: float, pattern: str) -> str:
    """To the nearest minute, which hides a leap second."""
    minutes = round((time_s - gpstime.leap_seconds(time_s)) / 60)
    return gpstime.to_calendar(60 * minutes).strftime(pattern)
