"""The history as CSV that is safe to open in a spreadsheet.

Control characters become spaces. Text that begins with =, +, - or @ gets an apostrophe before it,
also after spaces, quotes, a comma or a semicolon.
"""

import csv
import datetime as dt
import io
import unicodedata
from collections.abc import Iterable

from ntrip.text import one_line
from vrs_server.access.history import Visit

# Without the byte order mark, Excel reads UTF-8 in the local code page.
HEADER = (
    "\ufeffuser,mountpoint,node,connected_utc,last_seen_utc,closed,duration_s,"
    "bytes_sent,epochs_sent,epochs_fixed_by_gga,fixed_share_by_gga,first_fix_s\r\n"
).encode()
# A spreadsheet set to Portuguese splits at semicolons, and then ignores our quotes.
_SEPARATORS = ";,"


def csv_rows(visits: Iterable[Visit]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        (
            *map(inert, (visit.user, visit.mountpoint, visit.node)),
            _utc(visit.connected_unix_s),
            _utc(visit.seen_unix_s),
            "yes" if visit.closed else "no",
            round(max(visit.seen_unix_s - visit.connected_unix_s, 0.0)),
            visit.bytes_sent,
            visit.epochs_sent,
            visit.epochs_fixed,
            f"{visit.epochs_fixed / visit.epochs_sent:.3f}" if visit.epochs_sent else "",
            "" if visit.first_fix_s is None else f"{visit.first_fix_s:.1f}",
        )
        for visit in visits
    )
    return text.getvalue().encode()


def inert(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet could see a formula begin."""
    text = one_line(text)
    starts = [0, *(at + 1 for at, char in enumerate(text) if char in _SEPARATORS)]
    for start in reversed(starts):
        # NFKC, since some spreadsheets take the full-width signs too.
        if unicodedata.normalize("NFKC", text[start:]).lstrip(' "').startswith(tuple("=+-@")):
            text = f"{text[:start]}'{text[start:]}"
    return text


def _utc(unix_s: float) -> str:
    return f"{dt.datetime.fromtimestamp(unix_s, dt.UTC):%Y-%m-%d %H:%M:%S}"
