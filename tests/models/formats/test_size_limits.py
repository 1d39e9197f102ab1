import gzip
import io
import os
import zipfile
from random import Random

import hatanaka
import ncompress
import pytest

from models.errors import InputError
from models.formats import compression, files, text
from tests.models.formats import samples
from tests.models.formats.samples import epochs_of, saved
from tests.models.formats.test_files import PLAIN, zipped

ALLOWED_BYTES = 1 << 18
MONOTONY = PLAIN + samples.epoch_3(9, G07=(2.2e7, 1.2e8, -1234.5, 45.25)).encode() * 100_000
BOMBS = {
    "gzip": lambda: gzip.compress(MONOTONY),
    "compress": lambda: ncompress.compress(PLAIN + b"\n" * len(MONOTONY)),
    "zip": lambda: zipped({"a": MONOTONY}),
    "nested": lambda: gzip.compress(zipped({"a": gzip.compress(MONOTONY, 0)})),
    "utf-16": lambda: gzip.compress(MONOTONY.decode().encode("utf-16")),
    "hatanaka": lambda: gzip.compress(hatanaka.rnx2crx(MONOTONY)),
}


@pytest.mark.parametrize("packing", BOMBS)
def test_bomb_is_refused_before_much_is_spooled(tmp_path, monkeypatch, packing):
    bomb = BOMBS[packing]()
    monkeypatch.setattr(compression, "ANY_RATIO_BYTES", ALLOWED_BYTES)
    spools = tmp_path / "spools"
    spools.mkdir()
    monkeypatch.setattr(
        compression.tempfile, "TemporaryFile", lambda: (spools / os.urandom(8).hex()).open("w+b")
    )
    with pytest.raises(InputError, match=r"sample.*: unpacks to over 100 times its size"):
        saved(tmp_path, bomb).read()
    assert all(spool.stat().st_size < len(MONOTONY) / 2 for spool in spools.iterdir())


def test_size_limit_holds_at_any_ratio_but_only_for_what_is_unpacked(tmp_path, monkeypatch):
    content = Random(0).randbytes(ALLOWED_BYTES).hex().encode()
    monkeypatch.setattr(compression, "ANY_RATIO_BYTES", 0)
    assert saved(tmp_path, gzip.compress(content)).read() == content
    monkeypatch.setattr(compression, "LARGEST_BYTES", ALLOWED_BYTES)
    assert saved(tmp_path, content).read() == content
    with pytest.raises(InputError, match=r"unpacks to over \d+ GiB"):
        saved(tmp_path, gzip.compress(content)).read()


def test_files_read_whole_have_limits_of_their_own(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_LARGEST_WHOLE_BYTES", 100)
    monkeypatch.setattr(text, "_LARGEST_BYTES", 100)
    file = saved(tmp_path, samples.IONEX)
    for read in (file.read, lambda: text.read_text(file.path)):
        with pytest.raises(InputError, match="MiB"):
            read()


def test_members_are_counted_across_nested_archives(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_MEMBERS", 10)
    inner = zipped(dict.fromkeys("abcd", PLAIN))
    with pytest.raises(InputError, match="holds over 10 files"):
        saved(tmp_path, zipped(dict.fromkeys("abcd", inner)))


def test_zip_method_that_cannot_be_metered_is_refused(tmp_path):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a", PLAIN)
    with pytest.raises(InputError, match="other than Deflate"):
        saved(tmp_path, out.getvalue())


def test_endless_line_ends_the_file(tmp_path):
    assert len(epochs_of(file := saved(tmp_path, PLAIN + b"0" * ALLOWED_BYTES))) == 4
    assert "ENDS EARLY (at a line of over 64 KiB)" in samples.told(file)
