"""Product files of any known kind, read into bundles and put in force in order of preference."""

import logging
import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path

from models.antenna import Calibration
from models.ephemeris import Ephemeris
from models.errors import InputError
from models.formats.antex import read_antex
from models.formats.compression import ArchiveError
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.grads_descriptor import read_descriptor
from models.formats.ionex import read_ionex
from models.formats.rinex_nav import Navigation, read_navigation
from models.formats.sp3 import read_sp3
from models.formats.vtec_model import read_vtec_model
from models.formats.zenith_grids import GRID_KINDS, GradsVariables, read_zenith_grids
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.maps import MapIonosphere
from models.ionosphere.shell import Ionosphere
from models.orbits.precise import PreciseOrbits
from models.region import Region
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.grid import GridTroposphere, ZenithGrid
from vrs_server.config.models import ModelsConfig, Term
from vrs_server.engine.atmosphere import Products
from vrs_server.offload import ChildError, in_child_now

log = logging.getLogger(__name__)

OBSERVATION_KINDS = frozenset({Kind.RINEX_OBSERVATION, Kind.OTHER})
_GRIB_TIMEOUT_S = 1800.0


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
    navigations: list[tuple[str, Navigation]] = field(default_factory=list)
    """Each navigation file's name and content, which tell where an ephemeris came from."""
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
            navigations=[],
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

    def load(
        self, files: Sequence[InputFile], region: Region | None = None, strict: bool = False
    ) -> Bundle:
        """Read files. Slow, and changes nothing, so it may run in a thread.

        A file that cannot be read is left out, with a warning. If `strict`, it is an InputError,
        and so is one that ends early. A damaged archive always is.
        """
        bundle = Bundle()
        unread: dict[InputFile, InputError] = {}
        for file in files:
            if file.kind in OBSERVATION_KINDS:
                kinds = "orbits, atmosphere model or antenna calibrations"
                raise InputError(f"{file.name}: holds no {kinds}")
            try:
                _read(file, bundle)
            except ArchiveError:
                raise
            except InputError as error:
                unread[file] = error
        grid_files = [file for file in files if file.kind in GRID_KINDS]
        bundle.grids = self._grids(grid_files, region, unread)
        for file in files:
            if strict and file in unread:
                raise unread[file]
            if strict and file.losses.early_end:
                raise InputError(file.losses.refusal)
            bundle.warnings += (
                [left_out(unread[file])] if file in unread else file.losses.warnings()
            )
        bundle.readings = [Reading([file for file in files if file not in unread], region)]
        return bundle

    def _grids(
        self, files: list[InputFile], region: Region | None, unread: dict[InputFile, InputError]
    ) -> list[GridTroposphere]:
        """The models of as many files as can be read together. The others go into `unread`."""
        while files := [file for file in files if file not in unread]:
            try:
                grids = read_grids(files, region, self.settings.grads_variables)
                return [GridTroposphere(grid, self.settings.mapping_function) for grid in grids]
            except ArchiveError:
                raise
            except InputError as error:
                named = [file for file in files if str(error).startswith(file.name + ":")]
                named += [file for file in files if str(error).startswith(file.name + ",")]
                unread |= dict.fromkeys(named[:1] or files, error)
        return []

    def install(self, name: str, bundle: Bundle) -> None:
        """Replace the bundle of that name. Ephemerides, once pooled, stay until they expire."""
        self.on_install(name, bundle)
        for ephemeris in bundle.ephemerides:
            self.products.orbits.broadcast.add(ephemeris)
        self.bundles[name] = bundle
        self._arrange()

    def install_files(self, paths: Iterable[Path]) -> None:
        """Read and install the operator's own files, and log what is left out of them."""
        files = []
        for path in paths:
            try:
                files += find_inputs(path)
            except ArchiveError:
                raise
            except InputError as error:
                log.warning("%s", left_out(error))
        bundle = self.load(files)
        log_losses(bundle)
        self.install("files", bundle)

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


def left_out(error: InputError) -> str:
    """The warning for a file that cannot be read at all."""
    return f"{error}; the file is left out"


def log_losses(bundle: Bundle) -> None:
    """Log what its files have lost, and from now on what they lose, as an antenna on first use."""
    for warning in bundle.warnings:
        log.warning("%s", warning)
    for file in (file for reading in bundle.readings for file in reading.files):
        file.losses.listener = log.warning


def read_grids(
    files: Sequence[InputFile], region: Region | None, variables: GradsVariables
) -> list[ZenithGrid]:
    """Zenith-delay grids. GRIB is read in a child process, as damage can make ecCodes abort."""
    gribs = [file for file in files if _needs_eccodes(file)]
    job = partial(read_zenith_grids, files, region=region, variables=variables)
    try:
        return in_child_now(job, _GRIB_TIMEOUT_S) if gribs else job()
    except ChildError as error:
        culprit = next((file for file in gribs[:-1] if _crashes(file, region)), gribs[-1])
        raise InputError(f"{culprit.name}: ecCodes could not read it: {error}") from None


def _needs_eccodes(file: InputFile) -> bool:
    is_descriptor = file.kind is Kind.GRADS_DESCRIPTOR
    return file.kind is Kind.GRIB or (is_descriptor and read_descriptor(file).is_grib)


def _crashes(file: InputFile, region: Region | None) -> bool:
    try:
        in_child_now(partial(read_zenith_grids, [file], region=region), _GRIB_TIMEOUT_S)
    except InputError as error:
        return isinstance(error, ChildError)
    return False


def _recency(model: Ionosphere | GridTroposphere) -> float:
    return -model.span_s[0]


def _read(file: InputFile, bundle: Bundle) -> None:
    if file.kind is Kind.RINEX_NAVIGATION:
        navigation = read_navigation(file)
        bundle.ephemerides += navigation.ephemerides
        bundle.navigations.append((file.name, navigation))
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
