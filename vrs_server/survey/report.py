"""A survey's report: a page that loads nothing and prints on one sheet, or lines of text."""

import base64
import hashlib
from collections.abc import Sequence
from html import escape

from vrs_server.survey.report_content import Table, remarks, tables, verdict
from vrs_server.survey.report_plot import convergence_svg
from vrs_server.survey.report_words import Language, Words
from vrs_server.survey.result import Placement
from vrs_server.version import __version__

__all__ = ["CONTENT_POLICY", "Language", "report_html", "report_lines"]

_STYLE = """
@page { size: A4; margin: 12mm 15mm; }
html { font: 9pt/1.25 system-ui, sans-serif; color: #17222e; background: #fff; }
* { print-color-adjust: exact; -webkit-print-color-adjust: exact; }
article { max-width: 180mm; margin: 0 auto; }
article + article { break-before: page; }
@media screen { article { padding: 8mm 3mm; } }
h1 { font-size: 16pt; margin: 0 0 2mm; overflow-wrap: anywhere; }
h1 span { font-weight: 400; }
h2 { font-size: 10.5pt; margin: 3mm 0 .5mm; color: #14304f; }
p, ul { margin: 1mm 0; }
ul { padding-left: 5mm; font-size: 8.5pt; }
section { break-inside: avoid; }
.verdict { border-left: 2mm solid; padding: 1.5mm 3mm; }
.verdict b { display: block; font-size: 12pt; }
.fixed { border-color: #11804f; background: #e6f4ec; }
.float { border-color: #b06400; background: #fcf0dc; }
.insufficient { border-color: #c42b2b; background: #fbe7e7; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .3mm 0 .3mm 2mm; border-bottom: .2mm solid #d9e0e7; text-align: left; }
tbody th { font-weight: 400; width: 28%; padding-left: 0; vertical-align: top; }
thead th, .numbers td { text-align: right; }
.numbers td { white-space: nowrap; }
.numbers td + td { width: 36%; }
.beside { display: flex; flex-wrap: wrap; gap: 0 7mm; }
.beside section { flex: 1 1 80mm; }
.beside tbody th { width: 1%; white-space: nowrap; }
.beside .numbers td + td { width: auto; }
small, footer { font-size: 8pt; color: #475565; }
footer { margin-top: 2mm; }
svg { display: block; width: 100%; }
"""
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
CONTENT_POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'"
"""The Content-Security-Policy to serve a report under: it may use its own style and no more."""


def report_html(placements: Sequence[Placement], language: Language = "en") -> str:
    """An HTML document with a page for each placement. Save it as UTF-8."""
    say, names = Words(language), ", ".join(placed.name for placed in placements)
    return (
        f'<!doctype html>\n<html lang="{"pt-BR" if language == "pt" else "en"}">\n'
        '<head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(names)}: {say('title')}</title>\n<style>{_STYLE}</style></head>\n"
        f"<body>\n{''.join(_page(placed, say) for placed in placements)}</body>\n</html>\n"
    )


def report_lines(placed: Placement, language: Language = "en") -> list[str]:
    """The same report for a terminal, without the plot."""
    say = Words(language)
    lines = [f"{placed.name}: {say(placed.status)}. {verdict(placed, say)}"]
    for table in tables(placed, say):
        align = str.rjust if table.heads else str.ljust
        rows = [["", *table.heads], *table.rows] if table.heads else table.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(table.title)
        for label, *cells in rows:
            aligned = "   ".join(map(align, cells, widths[1:]))
            lines.append(f"  {label.ljust(widths[0])}   {aligned}".rstrip())
        lines += [f"  {table.note}"] if table.note else []
    return lines + remarks(placed, say)


def _page(placed: Placement, say: Words) -> str:
    parts = [
        f"<h1>{escape(placed.name)} <span>· {say('title')}</span></h1>",
        f'<p class="verdict {placed.status}"><b>{say(placed.status)}</b>{verdict(placed, say)}</p>',
    ]
    first, *others = (_section(table.title, _table(table)) for table in tables(placed, say))
    parts += [first, f'<div class="beside">{"".join(others)}</div>']
    if placed.history:
        parts.append(_section(say("convergence"), convergence_svg(placed, say)))
    if items := "".join(f"<li>{escape(remark)}</li>" for remark in remarks(placed, say)):
        parts.append(_section(say("remarks"), f"<ul>{items}</ul>"))
    parts.append(f"<footer>{say('made_by', __version__)}</footer>")
    return "<article>\n" + "\n".join(parts) + "\n</article>\n"


def _section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>\n{content}</section>"


def _table(table: Table) -> str:
    rows = "".join(
        f"<tr><th>{escape(label)}</th>{_cells('td', cells)}</tr>\n" for label, *cells in table.rows
    )
    note = f"<small>{escape(table.note)}</small>" if table.note else ""
    if not table.heads:
        return f"<table><tbody>\n{rows}</tbody></table>{note}"
    heads = f"<thead><tr>{_cells('th', ['', *table.heads])}</tr></thead>"
    return f'<table class="numbers">{heads}<tbody>\n{rows}</tbody></table>{note}'


def _cells(tag: str, texts: Sequence[str]) -> str:
    unbroken = (escape(text, quote=False).replace(" km)", "&nbsp;km)") for text in texts)
    return "".join(f"<{tag}>{text}</{tag}>" for text in unbroken)
