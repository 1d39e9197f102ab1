"""JSON logs, `status` and the history, on `serve` as a process."""

import asyncio
import contextlib
import json
import os
import re
import signal
import subprocess
import sys

import httpx
import pytest
import trustme

from models.errors import InputError
from tests.bench import Bench
from tests.cluster import Rover
from vrs_server.api.app import serving
from vrs_server.cli import app

TOKEN = "the-operators-own-token"


def test_serve_is_watched_and_remembers_its_rovers(spawn, cli, tmp_path, free_port, until, capsys):
    (tmp_path / "vrs.toml").write_text(
        f'[caster]\nport = 0\nanonymous = true\n[api]\nport = 0\ntoken = "{TOKEN}"\n[[sources]]\n'
        f'host = "127.0.0.1"\nport = {free_port}\nmountpoints = ["BASE"]\n'
        'user = "us"\npassword = "upstream-secret"\n'
    )
    log, environment = tmp_path / "log", os.environ | {"VRS_LOG_FORMAT": "json"}
    with log.open("w") as file:
        command = sys.executable, "-m", "vrs_server", "serve"
        service = spawn(*command, env=environment, stdout=file, stderr=file)
    until(lambda: "Status API" in log.read_text() or service.poll())
    port = re.search(r"caster +127.0.0.1:(\d+)", log.read_text())[1]
    url = re.search(r"(http://[\d.:]+)/api/v1/status", log.read_text())
    with contextlib.closing(Rover(int(port), user="=ana")):
        until(lambda: "rover 1 connected" in log.read_text())
        assert app(["status", "--url", url[0]], standalone_mode=False) == 3
        assert re.search(r"(?s)NOT READY.*1 connected.*BASE +offline", capsys.readouterr().out)
        with pytest.raises(InputError, match="token is wrong"):
            cli("status", "--url", url[1], "--token", "another")
        metrics = httpx.get(f"{url[1]}/metrics", trust_env=False).text
        assert 'vrs_station_wanted{station="BASE"} 1.0' in metrics
        config = tmp_path / "vrs.toml"
        for text, words in (("[", "nothing has changed"), (config.read_text(), "added NEWS")):
            config.write_text(text.replace('["BASE"]', '["BASE", "NEWS"]'))
            service.send_signal(signal.SIGHUP)
            until(lambda words=words: words in log.read_text())
        assert "rover 1 left" not in log.read_text()
        service.terminate()
        assert service.wait(20) == 0
    assert {json.loads(line)["level"] for line in log.read_text().splitlines()} >= {"info"}
    assert not re.search(f"{TOKEN}|secret", log.read_text().replace(str(tmp_path), ""))
    [_, row] = cli("users", "history", "--config", tmp_path / "vrs.toml").splitlines()
    assert re.match(r"'=ana,VRS_MSM7,.*,yes,", row)
    with pytest.raises(InputError, match="unreachable"):
        cli("status", "--url", url[1])


async def test_status_takes_address_certificate_and_token_from_the_file(tmp_path, capsys):
    pem, config = tmp_path / "api.pem", tmp_path / "vrs.toml"
    trustme.CA().issue_cert("vrs.test").private_key_and_cert_chain_pem.write_to_path(pem)
    bench = Bench(api={"port": 0, "token": TOKEN, "tls_certificate": pem})
    bench.tick(2)
    words = ["status", "--json", "--config", str(config)]
    async with serving(bench.service) as port:
        config.write_text(
            f'[api]\nhost = "0.0.0.0"\nport = {port}\ntoken = "{TOKEN}"\n'
            'tls_certificate = "api.pem"\n[[sources]]\npassword = "${NOT_IN_THIS_SHELL}"\n'
        )
        assert not await asyncio.to_thread(app, words, standalone_mode=False)
        answers = json.loads(capsys.readouterr().out)
        assert (answers["status"]["stations_online"], answers["rovers_fixed"]) == (2, 0)
        trustme.CA().issue_cert("vrs.test").private_key_and_cert_chain_pem.write_to_path(pem)
        with pytest.raises(InputError, match="CERTIFICATE"):
            await asyncio.to_thread(app, words, standalone_mode=False)


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "127.0.0.1:99999", "http://a:b@127.0.0.1"])
def test_status_refuses_a_bad_address(cli, url):
    with pytest.raises(InputError, match="--url"):
        cli("status", "--url", url)


def test_kernels_run_with_nowhere_to_cache_them():
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "from vrs_server.cli import process; from ntrip.rtcm import Framer\n"
        "with process.announcing_compilation():\n"
        "    Framer().feed(bytes([0xD3, 0, 2]) + bytes(9))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")
    assert "NUMBA_CACHE_DIR" in done.stderr
