import signal
import subprocess
import sys
from functools import partial

import pytest

from models.errors import InputError
from tests.models.formats import samples, test_grib
from tests.models.formats.samples import saved
from vrs_server import products
from vrs_server.config.models import ModelsConfig
from vrs_server.products import ProductStore

LEVELS_HPA = [1000, 925, 850, 700, 500, 400, 300, 200]


def test_grib_is_read_without_eccodes_in_the_services_process(tmp_path):
    file = saved(tmp_path, test_grib.forecast(levels_hpa=LEVELS_HPA))
    code = (
        "import pathlib, sys, vrs_server.cli.replay, vrs_server.service.service\n"
        "from vrs_server.products import ModelsConfig, ProductStore\n"
        "store = ProductStore(ModelsConfig())\n"
        "store.install_files([pathlib.Path(sys.argv[1])])\n"
        "print(len(store.bundles['files'].grids), {'eccodes', 'gribapi'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, file.path], capture_output=True, timeout=200)
    assert done.stdout.split() == [b"1", b"set()"], done.stderr


def test_grib_that_aborts_its_decoder_costs_only_itself(tmp_path, monkeypatch, caplog):
    grib = saved(tmp_path, test_grib.forecast(levels_hpa=LEVELS_HPA), "weather")
    crash = partial(signal.raise_signal, signal.SIGKILL)
    monkeypatch.setattr(products, "partial", lambda *job, **options: crash)
    store = ProductStore(ModelsConfig())
    store.install_files([grib.path, saved(tmp_path, samples.NAVIGATION).path])
    assert len(store.products.orbits.broadcast.since(0)) == 2
    assert "weather: ecCodes could not read it" in caplog.text


def test_only_a_strict_reading_refuses_a_file_that_ends_early(tmp_path):
    file, store = saved(tmp_path, samples.NAVIGATION[:-43]), ProductStore(ModelsConfig())
    bundle = store.load([file])
    assert len(bundle.ephemerides) == len(bundle.warnings) == 1
    with pytest.raises(InputError, match="line 7: the file is cut short"):
        store.load([file], strict=True)
