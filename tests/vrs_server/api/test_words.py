import re
from importlib.resources import files

from ntrip.connection import Ending
from ntrip.gga import GgaProblem
from ntrip.roles import Refusal
from vrs_server.access.refusals import LoginFault
from vrs_server.access.timeline import Fix
from vrs_server.api.schema import ForecastCause

STATIC = files("vrs_server.console") / "static"
TOPICS = {each.name: each.read_text("utf-8") for each in (STATIC / "words").iterdir()}
_TEXT = r'"((?:[^"\\]|\\.)*)"'


def phrases_of(name):
    return re.findall(r'^  (\w+): "(.*)",$', (STATIC / name).read_text("utf-8"), re.M)


def every_phrase():
    """Each phrase as its key, its English and its Portuguese."""
    english, portuguese = phrases_of("words-en.js"), dict(phrases_of("words-pt.js"))
    assert {key for key, _ in english} == set(portuguese)
    found = [(key, text, portuguese[key]) for key, text in english]
    for name, source in TOPICS.items():
        body = re.search(r"^export const phrases = \{$(.*?)^\};", source, re.M | re.S)[1]
        pairs = re.findall(rf"^  (\w+): \[\s*{_TEXT},\s*{_TEXT},?\s*\],$", body, re.M)
        assert [key for key, *_ in pairs] == re.findall(r"^  (\w+):", body, re.M), name
        found += pairs
    return found


def test_both_languages_have_every_phrase_once_with_the_same_blanks():
    keys = set()
    for key, *texts in every_phrase():
        english, portuguese = (sorted(re.findall(r"\{\d\}", text)) for text in texts)
        assert english == portuguese, key
        assert all(texts), key
        assert key not in keys
        keys.add(key)
    sources = "".join(each.read_text("utf-8") for each in STATIC.iterdir() if each.is_file())
    used = set(re.findall(r'(?:\bt\(|\bsay\(|data-text=|data-label=|data-hint=)"(\w+)"', sources))
    assert "well" in used
    assert used <= keys


def test_every_topic_is_registered():
    listed = re.search(r"TOPICS = \[(.*?)\]", (STATIC / "language.js").read_text("utf-8"), re.S)
    assert sorted(f"{name}.js" for name in re.findall(_TEXT, listed[1])) == sorted(TOPICS)


def test_a_baseline_is_not_called_an_edge():
    assert [
        key for key, english, _ in every_phrase() if re.search(r"(?i)\bedges?\b", english)
    ] == []


def test_every_cause_that_the_service_gives_has_its_words():
    advised = [
        *(f"refused_{cause}" for cause in (*Refusal, *LoginFault)),
        *(f"gga_{cause}" for cause in GgaProblem),
        *(f"forecast_{cause}" for cause in ForecastCause),
    ]
    wanted = {*advised, *(f"{key}Advice" for key in advised)}
    for prefix, kind in ("ended", Ending), ("session", GgaProblem), ("span", Fix):
        wanted |= {f"{prefix}_{each}" for each in kind}
    assert wanted - {key for key, *_ in every_phrase()} == set()
