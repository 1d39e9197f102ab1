"""The manual against the product: its links, commands, settings, routes and format versions.

`--help` documents the options, and the template the settings, so those are checked here too.
`test_reference.py` checks the API's own page, and `test_metrics.py` the metrics.
"""

import dataclasses
import re
import tomllib
import typing
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from models.formats import vtec_model
from vrs_server.access.database import MIGRATIONS
from vrs_server.api.app import create_app
from vrs_server.cli import app
from vrs_server.cluster import wire
from vrs_server.config import Config
from vrs_server.config.downloads import ProductConfig
from vrs_server.downloads import cache
from vrs_server.history import store
from vrs_server.recording import records, saved_state
from vrs_server.replay import job
from vrs_server.service.service import Service
from vrs_server.survey import own_base_record

ROOT = Path(__file__).resolve().parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = {path: path.read_text("utf-8") for path in (README, *sorted(DOCS.glob("*.md")))}
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
OPTION = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
NOT_COMMANDS = {"vrs"}  # useradd's user
OTHERS_OPTIONS = {"--system", "--home-dir", "--now", "--profile", "--jobs"}
TEMPLATE = (ROOT / "vrs_server/config/example.toml").read_text("utf-8")


def code_in(text):
    return FENCED.findall(text) + re.findall(r"`([^`]+)`", FENCED.sub("", text))


def anchors_in(text):
    headings = re.findall(r"^#+ (.+)", FENCED.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def options_of(command):
    return {name for param in command.params for name in param.opts if name.startswith("--")}


def commands_of(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_of(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def settings_of(kind, prefix=""):
    """The dotted name of every section and setting."""
    fields = {}
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    elif isinstance(kind, type) and dataclasses.is_dataclass(kind):
        fields = {field.name: field.type for field in dataclasses.fields(kind)}
    for name, annotation in fields.items():
        yield prefix + name
        yield from settings_of(annotation, f"{prefix}{name}.")
    for inner in typing.get_args(kind):
        yield from settings_of(inner, prefix)


def keys_in(value, prefix=""):
    """The dotted name of every key in parsed TOML."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield prefix + name
            yield from keys_in(inner, f"{prefix}{name}.")
    elif isinstance(value, list):
        for inner in value:
            yield from keys_in(inner, prefix)


MAIN = typer.main.get_command(app)
COMMANDS = dict(commands_of(MAIN))
SETTINGS = set(settings_of(Config))
CODE = "\n".join(code for text in PAGES.values() for code in code_in(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", PAGES[page]):
        name, _, anchor = link.partition("#")
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_in(PAGES[target]), link


def test_the_readme_links_every_page():
    assert [p.name for p in DOCS.glob("*.md") if f"(docs/{p.name})" not in PAGES[README]] == []


def test_pages_that_other_files_name_exist():
    folders = "vrs_server", "models", "ntrip", "benchmarks", "tools", "deploy"
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    texts = [p.read_bytes() for p in paths if p.is_file() and "__pycache__" not in p.parts]
    named = {name.decode() for text in texts for name in re.findall(rb"\bdocs/[\w-]+\.\w+", text)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_command_is_listed():
    listed = PAGES[DOCS / "reference.md"]
    assert [name for name in COMMANDS if f"`{name}`" not in listed] == []


def test_every_command_and_option_has_its_help():
    for name, command in {"": MAIN, **COMMANDS}.items():
        assert command.help, name
        assert [param.name for param in command.params if not param.help] == [], name


def test_options_that_are_named_exist():
    options = options_of(MAIN).union(*map(options_of, COMMANDS.values()), {"--help"})
    pages = [text for path, text in PAGES.items() if path.name != "performance.md"]  # benchmarks'
    named = set(OPTION.findall("\n".join([*pages, *(each.help for each in COMMANDS.values())])))
    assert named - options == OTHERS_OPTIONS


def test_examples_use_commands_and_options_that_exist():
    examples = re.findall(r"(?:^|[ /])vrs-server ([^#\n]+)", CODE.replace("\\\n", ""), re.MULTILINE)
    examples = [each for each in examples if each.strip() not in NOT_COMMANDS]
    assert len(examples) > 30
    for example in examples:
        words = re.sub(r"^--log-format \w+ ", "", example).split()
        command = COMMANDS.get(words[0]) or COMMANDS.get(" ".join(words[:2]))
        assert command, example
        assert set(OPTION.findall(" ".join(words))) <= {*options_of(command), "--help"}, example


def test_the_template_has_every_setting_and_no_other():
    uncommented = re.sub(r"(?m)^# (\w+ = |\[+[\w.]+\]+(?: {2}|$))", r"\1", TEMPLATE)
    keys = set(keys_in(tomllib.loads(uncommented)))
    # What all products share is explained once, under the orbits.
    shared = {key for key in keys if key.startswith("downloads.orbits")}
    assert len(shared) == 1 + len(ProductConfig.model_fields)
    for product in ("navigation", "ionex", "antex", "weather"):
        keys |= {key.replace("orbits", product) for key in shared}
    assert keys == SETTINGS


def test_settings_that_are_named_exist():
    blocks = [b for text in PAGES.values() for b in re.findall(r"(?s)```toml\n(.*?)```", text)]
    assert len(blocks) > 3
    for block in blocks:
        keys = set(
            keys_in(tomllib.loads(block if block.startswith("[") else f"[[sources]]\n{block}"))
        )
        assert keys <= SETTINGS, block
    sections = "|".join(Config.model_fields)
    named = set(re.findall(rf"(?m)^(?:{sections})\.(?!(?:toml|db|py)\b)[\w.]+$", CODE))
    assert len(named) > 5
    assert named - SETTINGS == set()


def test_routes_that_are_named_exist():
    routes = create_app(Service.from_config(Config(caster={"anonymous": True}))).openapi()["paths"]
    named = {*re.findall(r"(?m)^/[\w/.]+$", CODE), *re.findall(r":8000(/[\w/.]+)", CODE)}
    named = {name.replace("/ID/", "/{id}/") for name in named if not name.startswith("/var/")}
    assert len(named) > 5
    assert named - {*routes, "/docs", "/openapi.json"} == set()


def test_benchmarks_and_modules_that_are_named_exist():
    figures = PAGES[DOCS / "accuracy.md"] + PAGES[DOCS / "performance.md"]
    benchmarks = {*re.findall(r"\(`(\w+)`\)", figures), *re.findall(r"benchmarks\.(\w+)", CODE)}
    assert len(benchmarks) > 15
    assert [name for name in benchmarks if not (ROOT / f"benchmarks/{name}.py").exists()] == []
    named = re.findall(r"`([\w/]+(?:\.py|/))`", PAGES[DOCS / "architecture.md"])
    folders = ROOT, ROOT / "vrs_server", ROOT / "vrs_server/network"
    assert [name for name in named if not any((each / name).exists() for each in folders)] == []
    packages = {f"{path.parent.name}/" for path in ROOT.glob("vrs_server/*/__init__.py")}
    assert packages - set(named) == set()


def test_the_listed_format_versions_are_those_written():
    rows = re.findall(r"(?m)^\| ([\w ]+) \|[^|]*\| (\d+) \|", PAGES[DOCS / "reference.md"])
    assert {name: int(version) for name, version in rows} == {
        "Configuration": Config.model_fields["version"].default,
        "User database": len(MIGRATIONS),
        "History": store.VERSION,
        "Own bases": int(own_base_record._FIRST_LINE.split()[-1]),
        "Saved state": int(saved_state._FIRST_LINE.split()[-1]),
        "Recording": int(records.FIRST_LINE.split()[-1]),
        "Job": job.FORMAT,
        "Product cache": int(cache._FORMAT.removeprefix("v")),
        "VTEC model": vtec_model._VERSION,
        "Cluster messages": wire.VERSION,
    }
