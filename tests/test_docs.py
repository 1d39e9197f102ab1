"""The docs against the product: links, commands, options, settings and routes."""

import re
import typing
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from vrs_server.api.app import create_app
from vrs_server.cli import app
from vrs_server.config import Config
from vrs_server.service.service import Service

ROOT = Path(__file__).resolve().parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = {path: path.read_text("utf-8") for path in (README, *sorted(DOCS.glob("*.md")))}
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
OPTION = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
NOT_COMMANDS = {"recording 3", 'vtec model"', "vrs"}  # two files' openings, and useradd's user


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


def settings_of(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield name
            yield from settings_of(field.annotation)
    for inner in typing.get_args(kind):
        yield from settings_of(inner)


MAIN = typer.main.get_command(app)
COMMANDS = dict(commands_of(MAIN))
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


def test_every_command_is_listed():
    listed = PAGES[DOCS / "commands.md"]
    assert [name for name in COMMANDS if not re.search(rf"`{name}[ `]", listed)] == []


def test_every_option_is_documented():
    options = options_of(MAIN).union(*map(options_of, COMMANDS.values()))
    assert options - set(OPTION.findall(CODE)) == set()


def test_examples_use_commands_and_options_that_exist():
    examples = re.findall(r"(?:^|[ /])vrs-server ([^#\n]+)", CODE.replace("\\\n", ""), re.MULTILINE)
    examples = [each for each in examples if each.strip() not in NOT_COMMANDS]
    assert len(examples) > 30
    for example in examples:
        words = re.sub(r"^--log-format \w+ ", "", example).split()
        command = COMMANDS.get(words[0]) or COMMANDS.get(" ".join(words[:2]))
        assert command, example
        assert set(OPTION.findall(" ".join(words))) <= options_of(command), example


def test_every_setting_is_documented():
    assert set(settings_of(Config)) - set(re.findall(r"\w+", CODE)) == set()


def test_the_template_names_only_settings_that_exist():
    template = (ROOT / "vrs_server/config/example.toml").read_text("utf-8")
    keys = re.findall(r"^(?:# )?(\w+) = ", template, re.MULTILINE)
    tables = re.findall(r"^(?:# )?\[+([\w.]+)\]", template, re.MULTILINE)
    assert {*keys, *".".join(tables).split(".")} - set(settings_of(Config)) == set()


def test_the_listed_routes_are_those_of_the_api():
    routes = create_app(Service.from_config(Config(caster={"anonymous": True}))).openapi()["paths"]
    section = PAGES[DOCS / "service.md"].partition("\n## API\n")[2]
    assert set(re.findall(r"`(/[^`?]*)", section)) == {*routes, "/", "/docs", "/openapi.json"}
