import gzip
import io
import re
import subprocess
import zipfile
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import hatanaka
import ncompress
import pytest

from models.errors import InputError
from models.formats import atomic, compression
from models.formats.atomic import atomic_write
from models.formats.compression import ArchiveError
from models.formats.files import Kind, find_inputs
from models.formats.text import read_text
from tests.models.formats import samples
from tests.models.formats.samples import by_name, epochs_of, saved, told

PLAIN = samples.OBSERVATIONS_3.encode()


def zipped(members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


PACKINGS = {
    "gzip": gzip.compress,
    "compress": lambda plain: ncompress.compress(plain),
    "zip": lambda plain: zipped({"a": plain}),
    "hatanaka": hatanaka.rnx2crx,
    "hatanaka in gzip": lambda plain: gzip.compress(hatanaka.rnx2crx(plain)),
    "nested": lambda plain: zipped(
        {"a": zipped({"b": ncompress.compress(hatanaka.rnx2crx(plain))})}
    ),
    "carriage returns": lambda plain: plain.replace(b"\n", b"\r"),
    "bom": lambda plain: b"\xef\xbb\xbf" + plain,
    "utf-16": lambda plain: plain.decode().encode("utf-16"),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_packed_file_opens_as_its_content_whatever_its_name(tmp_path, packing):
    file = saved(tmp_path, PACKINGS[packing](PLAIN), "misleading.rtcm3")
    assert (file.kind, file.fraction_read()) == (Kind.RINEX_OBSERVATION, 0)
    with file.open() as stream:
        assert stream.read() == PLAIN
    assert file.fraction_read() == 1


WITHOUT_AN_END = ["compress", "hatanaka", "carriage returns", "bom"]


@pytest.mark.parametrize("packing", [name for name in PACKINGS if name not in WITHOUT_AN_END])
@pytest.mark.parametrize("lost", [7, 21])
def test_cut_archive_is_an_error(tmp_path, packing, lost):
    with pytest.raises(ArchiveError, match=r"cut\.dat.*cut short"):
        epochs_of(saved(tmp_path, PACKINGS[packing](PLAIN)[:-lost], "cut.dat"))


@pytest.mark.parametrize("packing", WITHOUT_AN_END)
@pytest.mark.parametrize("lost", [7, 21])
def test_cut_text_is_read_up_to_the_cut(tmp_path, packing, lost):
    file = saved(tmp_path, PACKINGS[packing](PLAIN)[:-lost], "cut.dat")
    assert [by_name(e)["G07 1C"]["code_m"] - 2.2e7 for e in epochs_of(file)] == [0, 1, 2]
    assert re.match(r".*cut\.dat, line \d+: THE FILE ENDS EARLY", told(file))


def test_hatanaka_cut_between_lines_is_read_up_to_the_cut(tmp_path):
    lines = hatanaka.rnx2crx(PLAIN).splitlines(keepends=True)
    assert len(epochs_of(file := saved(tmp_path, b"".join(lines[:-1])))) == 3
    assert f"line {len(lines) - 1}: THE FILE ENDS EARLY" in told(file)


def test_hatanaka_that_only_crx2rnx_finds_damaged_is_an_error(tmp_path):
    without_a_start = hatanaka.rnx2crx(PLAIN).replace(b"3&21000000000", b"21000000000")
    with pytest.raises(ArchiveError, match="Hatanaka data cut short or damaged"):
        epochs_of(saved(tmp_path, without_a_start))


def test_windows_runs_crx2rnx_by_its_full_name(tmp_path, monkeypatch):
    file = saved(tmp_path, hatanaka.rnx2crx(PLAIN))
    asked, popen = [], subprocess.Popen

    def run(words, **options):
        asked.append(words[0])
        return popen([words[0].removesuffix(".exe"), *words[1:]], **options)

    monkeypatch.setattr(compression, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(compression.subprocess, "Popen", run)
    assert file.read() == PLAIN
    assert asked[0].endswith("crx2rnx.exe")


@pytest.mark.parametrize("refusals", [2, 99])
def test_windows_is_given_time_to_let_go_of_a_file(tmp_path, monkeypatch, refusals):
    replace, answers = Path.replace, iter(range(refusals))

    def held(source, target):
        if next(answers, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=lambda pause_s: None))
    monkeypatch.setattr(Path, "replace", held)
    failure = pytest.raises(InputError, match="open in another program")
    with failure if refusals > 9 else nullcontext(), atomic_write(tmp_path / "out") as out:
        out.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"] * (refusals < 9)


def test_archive_gives_its_gnss_members_only(tmp_path):
    members = {
        "day/obs": PLAIN,
        "nav": samples.NAVIGATION,
        "maps": gzip.compress(samples.IONEX.encode()),
        "antennas": samples.ANTEX,
        "orbits": "#dP2024  3  5  0  0  0.00000000      96 ORBIT IGS20 HLM  IGS\n",
        "log": b"\x12\xd3\x00\x13\x3e\xd0",
        "report": b"%PDF-1.4\xd3\x00\x13",
        "notes": "RELATÓRIO".encode("cp1252"),
        "empty": b"",
    }
    (path := tmp_path / "day.zip").write_bytes(zipped(members))
    files = find_inputs(path)
    assert [file.kind for file in files] == [
        Kind.RINEX_OBSERVATION,
        Kind.RINEX_NAVIGATION,
        Kind.IONEX,
        Kind.ANTEX,
        Kind.SP3,
        Kind.OTHER,
    ]
    assert (files[0].name, files[0].stem) == (f"{path}:day/obs", "obs")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (gzip.compress(b""), "is empty"), (zipped({"a": "text"}), "no GNSS data")],
    ids=["plain", "gzip", "zip"],
)
def test_file_without_data_is_an_error(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        saved(tmp_path, content)


@pytest.mark.parametrize("read", [find_inputs, read_text])
def test_missing_file_and_folder_are_errors(tmp_path, read):
    with pytest.raises(InputError, match="absent: cannot be read"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match=r"folder|directory"):
        read(tmp_path)


def test_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write(content, fault=None):
        with atomic_write(tmp_path / "out") as out:
            out.write(content)
            if fault:
                raise fault

    write(b"old")
    with pytest.raises(InputError, match="out: cannot be written: No space"):
        write(b"new", OSError(28, "No space left on device"))
    with pytest.raises(KeyboardInterrupt):
        write(b"new", KeyboardInterrupt())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_write_into_a_missing_folder_says_so(tmp_path):
    with pytest.raises(InputError, match="folder does not exist"), atomic_write(tmp_path / "a/b"):
        pass


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_reads_alike_in_any_encoding(tmp_path, encoding):
    (path := tmp_path / "text").write_bytes("Belém – PA\r\nb\r".encode(encoding))
    assert read_text(path) == "Belém – PA\nb\n"


def test_one_line_in_another_encoding_leaves_the_rest_alone(tmp_path):
    (path := tmp_path / "text").write_bytes("maçã\n".encode() + "Belém".encode("cp1252"))
    assert read_text(path) == "maçã\nBelém"


def test_spreadsheet_is_named_as_one(tmp_path):
    (path := tmp_path / "stations.xlsx").write_bytes(zipped({"xl/workbook.xml": ""}))
    with pytest.raises(InputError, match="save it as text or CSV"):
        read_text(path)
