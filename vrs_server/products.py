"""Product files of any known kind, read into bundles and put in force in order of preference."""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from models.antenna import Calibration
from models.ephemeris import Ephemeris
from models.errors import InputError
from models.formats.antex import read_antex
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.ionex import read_ionex
from models.formats.rinex_nav import read_navigation
from models.formats.sp3 import read_sp3
from models.formats.vtec_model import read_vtec_model
from models.formats.zenith_grids import GRID_KINDS, read_zenith_grids
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.maps import MapIonosphere
from models.ionosphere.shell import Ionosphere
from models.orbits.precise import PreciseOrbits
from models.region import Region
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.grid import GridTroposphere
from vrs_server.config.models import ModelsConfig, Term
from vrs_server.engine.atmosphere import Products

OBSERVATION_KINDS = frozenset({Kind.RINEX_OBSERVATION, Kind.OTHER})


@dataclass(frozen=True, eq=False)
class Reading:
    """How part of a bundle was made, so that a replay can make it again."""

    files: Sequence[InputFile]
    region: Region | None
    oldest_toe_s: float = -math.inf
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    """Identifies this reading. A model read again is new to the engine, which fades over to it."""


@dataclass
class Bundle:
    """The orbits, atmosphere models and antenna calibrations read from a set of files."""

    ephemerides: list[Ephemeris] = field(default_factory=list)
    precise: list[PreciseOrbits] = field(default_factory=list)
    maps: list[Ionosphere] = field(default_factory=list)
    forecasts: list[Ionosphere] = field(default_factory=list)
    klobuchars: list[Ionosphere] = field(default_factory=list)
    grids: list[GridTroposphere] = field(default_factory=list)
    antennas: dict[str, Calibration] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """What was left out of the files, with the place and the cause."""

    @staticmethod
    def joined(bundles: Iterable["Bundle"]) -> "Bundle":
        whole = Bundle()
        for bundle in bundles:
            for part in fields(Bundle):
                ours, theirs = getattr(whole, part.name), getattr(bundle, part.name)
                (ours.update if isinstance(ours, dict) else ours.extend)(theirs)
        return whole

    def since(self, oldest_toe_s: float) -> "Bundle":
        """A copy without the ephemerides whose time of ephemeris is before `oldest_toe_s`."""
        return replace(
            self,
            ephemerides=[each for each in self.ephemerides if each.toe_s >= oldest_toe_s],
            readings=[replace(each, oldest_toe_s=oldest_toe_s) for each in self.readings],
        )


class ProductStore:
    """Holds one bundle under each name, and keeps `products` in step with them."""

    def __init__(self, settings: ModelsConfig) -> None:
        self.settings, self.products = settings, Products()
        self._empirical = EmpiricalTroposphere(settings.zenith_model, settings.mapping_function)
        self.bundles: dict[str, Bundle] = {}
        self.before_install: Callable[[Bundle], object] = lambda bundle: None
        """Called off the event loop, while the bundle's files are sure to exist."""
        self.on_install: Callable[[str, Bundle], None] = lambda name, bundle: None
        self._arrange()

    def load(self, files: Sequence[InputFile], region: Region | None = None) -> Bundle:
        """Read files. Slow, and changes nothing, so it may run in a thread."""
        bundle = Bundle(readings=[Reading(files, region)])
        for file in files:
            if file.kind not in GRID_KINDS:
                _read(file, bundle)
        if grid_files := [file for file in files if file.kind in GRID_KINDS]:
            variables, mapping = self.settings.grads_variables, self.settings.mapping_function
            grids = read_zenith_grids(grid_files, region=region, variables=variables)
            bundle.grids = [GridTroposphere(grid, mapping) for grid in grids]
        bundle.warnings += [warning for file in files for warning in file.losses.warnings()]
        return bundle

    def install(self, name: str, bundle: Bundle) -> None:
        """Replace the bundle of that name. Ephemerides, once pooled, stay until they expire."""
        self.on_install(name, bundle)
        for ephemeris in bundle.ephemerides:
            self.products.orbits.broadcast.add(ephemeris)
        self.bundles[name] = bundle
        self._arrange()

    def install_files(self, paths: Iterable[Path]) -> None:
        self.install("files", self.load([file for path in paths for file in find_inputs(path)]))

    def _arrange(self) -> None:
        """Rebuild `products` from the bundles, in order of preference.

        For the ionosphere that is measured maps, forecasts, then Klobuchar; within each, the
        latest.
        """
        bundles, products = self.bundles.values(), self.products
        products.orbits.precise = [issue for bundle in bundles for issue in bundle.precise]
        # The operator's own files are installed first, and prevail over downloaded ones.
        products.antennas = {
            name: each for bundle in reversed(bundles) for name, each in bundle.antennas.items()
        }
        products.tropospheres, products.ionospheres = [], []
        if self.settings.troposphere is Term.AUTO:
            grids = [grid for bundle in bundles for grid in bundle.grids]
            products.tropospheres += [*sorted(grids, key=_recency), self._empirical]
        if self.settings.ionosphere is Term.AUTO:
            for rank in zip(*((b.maps, b.forecasts, b.klobuchars) for b in bundles), strict=True):
                products.ionospheres += sorted((m for each in rank for m in each), key=_recency)


def _recency(model: Ionosphere | GridTroposphere) -> float:
    return -model.span_s[0]


def _read(file: InputFile, bundle: Bundle) -> None:
    if file.kind is Kind.RINEX_NAVIGATION:
        navigation = read_navigation(file)
        bundle.ephemerides += navigation.ephemerides
        if navigation.klobuchar and any(navigation.klobuchar) and navigation.ephemerides:
            toes_s = sorted(ephemeris.toe_s for ephemeris in navigation.ephemerides)
            bundle.klobuchars.append(Klobuchar(navigation.klobuchar, toes_s[len(toes_s) // 2]))
    elif file.kind is Kind.SP3:
        bundle.precise.append(read_sp3(file))
    elif file.kind is Kind.IONEX:
        bundle.maps.append(MapIonosphere(read_ionex(file), f"IONEX {file.stem}"))
    elif file.kind is Kind.VTEC_MODEL:
        bundle.forecasts.append(read_vtec_model(file).ionosphere(f"forecast {file.stem}"))
    elif file.kind is Kind.ANTEX:
        bundle.antennas.update(read_antex(file))
    else:
        raise InputError(f"{file.name}: holds no orbits, atmosphere model or antenna calibrations")
