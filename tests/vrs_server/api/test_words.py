import re
from importlib.resources import files

STATIC = files("vrs_server.console") / "static"


def test_both_languages_have_every_phrase_with_the_same_blanks():
    def blanks(name):
        phrases = re.findall(r'^  (\w+): "(.*)",$', (STATIC / name).read_text("utf-8"), re.M)
        return {key: sorted(re.findall(r"\{\d\}", text)) for key, text in phrases}

    english = blanks("words-en.js")
    assert english == blanks("words-pt.js")
    sources = "".join(each.read_text("utf-8") for each in STATIC.iterdir() if each.is_file())
    used = set(re.findall(r'(?:\bt\(|\bsay\(|data-text=|data-label=|data-hint=)"(\w+)"', sources))
    assert "well" in used
    assert used <= set(english)
