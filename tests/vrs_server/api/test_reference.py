"""The OpenAPI description is the API's only reference, so nothing in it may go unexplained."""

import pytest

from vrs_server.api.app import create_app
from vrs_server.api.reference import described
from vrs_server.config import Config
from vrs_server.service.service import Service


@pytest.fixture(scope="module")
def api():
    return described(create_app(Service.from_config(Config(caster={"anonymous": True}))))


def test_every_route_parameter_and_field_is_explained(api):
    parts = {}
    for path, operations in api["paths"].items():
        for method, operation in operations.items():
            assert operation["tags"] != ["Other"], path
            parts[method, path] = operation
            parts |= {(path, each["name"]): each for each in operation.get("parameters", ())}
    for name, schema in api["components"]["schemas"].items():
        parts |= {(name, field): each for field, each in schema.get("properties", {}).items()}
    assert len(parts) > 400
    assert [name for name, part in parts.items() if not part.get("description")] == []


def test_each_route_says_who_may_call_it(api):
    def schemes(route):
        security = api["paths"][f"/api/v1/{route}"]["get"].get("security", ())
        return {"".join(each) for each in security}

    assert [schemes(route) for route in ("status", "rovers", "rinex", "bases")] == [
        set(),
        {"HTTPBearer"},
        {"HTTPBearer", "HTTPBasic"},
        {"HTTPBearer", "HTTPBasic", ""},
    ]


def test_a_value_has_the_meaning_that_stands_under_it(api):
    states = api["components"]["schemas"]["StationState"]
    meanings = dict(zip(states["enum"], states["x-enum-descriptions"], strict=True))
    assert (meanings["online"], meanings["idle"]) == ("", "It is not selected at present.")
