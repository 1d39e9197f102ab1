"""Finding IONEX maps and a trained VTEC model among files and folders."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from models.errors import InputError
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.ionex import read_ionex
from models.formats.vtec_model import read_vtec_model
from models.ionosphere.forecast import VtecForecast
from models.ionosphere.maps import VtecMaps

log = logging.getLogger(__name__)

_WANTED = Kind.IONEX, Kind.VTEC_MODEL


@dataclass
class VtecInputs:
    """The IONEX maps and the trained models that a command was given."""

    maps: list[VtecMaps] = field(default_factory=list)
    models: list[VtecForecast] = field(default_factory=list)


def find_vtec_files(paths: Iterable[Path]) -> list[InputFile]:
    """The IONEX and model files at these paths. Folders are searched recursively."""
    files = []
    for path in paths:
        found = [
            file
            for each in (_files_below(path) if path.is_dir() else [path])
            for file in find_inputs(each)
            if file.kind in _WANTED
        ]
        if not found:
            what = "holds no" if path.is_dir() else "is no"
            raise InputError(f"{path}: {what} IONEX file or VTEC model")
        files += found
    return files


def read_vtec_files(files: Iterable[InputFile]) -> VtecInputs:
    inputs = VtecInputs()
    for file in files:
        if file.kind is Kind.IONEX:
            inputs.maps.append(read_ionex(file))
            for warning in file.losses.warnings():
                log.warning("%s", warning)
        else:
            inputs.models.append(read_vtec_model(file))
    return inputs


def _files_below(folder: Path) -> list[Path]:
    return sorted(
        path for path in folder.rglob("[!.]*") if path.is_file() and path.stat().st_size > 0
    )
