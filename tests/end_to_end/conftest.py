import contextlib
import os
import re
import socket
import subprocess
import sys
import time

import pytest

from tests.end_to_end import browsing
from vrs_server.cli import app

COMMAND = [sys.executable, "-m", "vrs_server"]


@pytest.fixture
def cli(capsys):
    """Runs a command in this process and gives what it printed."""

    def run(*words):
        capsys.readouterr()
        app([str(word) for word in words], standalone_mode=False)
        return capsys.readouterr().out

    return run


@pytest.fixture
def shell(tmp_path):
    """Runs a command as a user would."""

    def run(*words):
        command = [*COMMAND, *map(str, words)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts programs that end with the test."""
    with contextlib.ExitStack() as stack:

        def start(*words, **options):
            env = os.environ | {"TMPDIR": str(tmp_path)}  # a killed demo cannot remove its folder
            options = {"stdin": subprocess.DEVNULL, "cwd": tmp_path, "env": env} | options
            process = stack.enter_context(subprocess.Popen(list(map(str, words)), **options))
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def start_service(spawn):
    """Starts a serving command, and gives the process with its ports and its first words."""

    def start(*words):
        process = spawn(*COMMAND, *words, stdout=subprocess.PIPE, text=True)
        process.said = ""
        while "Status API" not in process.said:
            line = process.stdout.readline()
            assert line, process.said
            process.said += line
        process.ntrip_port, process.http_port = map(int, re.findall(r"\.1:(\d+)", process.said))
        process.api = f"http://127.0.0.1:{process.http_port}"
        return process

    return start


@pytest.fixture(scope="module")
def browser():
    """One Chromium for a file of tests. Playwright's loop must end before a test of asyncio."""
    with browsing.chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser):
    """Opens the console of anything with an `api` address, in pages that end with the test."""
    with contextlib.ExitStack() as stack:
        yield lambda service, **options: stack.enter_context(
            browsing.visit(browser, service.api, **options)
        )


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        return placeholder.getsockname()[1]


@pytest.fixture
def until():
    def wait(condition):
        for _ in range(1200):
            if result := condition():
                return result
            time.sleep(0.05)
        pytest.fail("it never happened")

    return wait
