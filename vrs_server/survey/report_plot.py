"""The convergence plot of a survey report, as inline SVG.

It is written by hand because the service draws it on its event loop, where matplotlib would take
a second. The scale is logarithmic, since a solution goes from metres to millimetres.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from models.compiled import Floats
from models.coordinates import local_axes, to_geodetic
from vrs_server.survey.report_words import Words
from vrs_server.survey.result import Placement

_PANEL, _LEFT, _WIDTH, _TOP, _HEIGHT = 350, 46, 290, 20, 128  # in the picture's own units
_DECADES = ("1 mm", "1 cm", "10 cm", "1 m", "10 m")
_TICKS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440)
_MOST_TICKS, _MOST_POINTS = 7, 600
_BOUND = 'fill="none" stroke="#14304f" stroke-width="1.3" stroke-dasharray="4 2"'
_APART = 'fill="none" stroke="#c2570c" stroke-width="1.3"'
_FIXED = 'fill="#dcefe3"'


def convergence_svg(placed: Placement, say: Words) -> str:
    """Two panels, horizontal and height. `placed.history` must not be empty."""
    stride = math.ceil(len(placed.history) / _MOST_POINTS)
    steps = placed.history[::-stride][::-1]
    minutes = (np.array([step.time_s for step in steps]) - placed.span_s[0]) / 60
    last_min = max(float(minutes.max()), 1.0)
    xs = _WIDTH * minutes.clip(0) / last_min
    axes = local_axes(*to_geodetic(placed.arp_m)[:2])
    east_m, north_m, up_m = axes @ (np.array([step.arp_m for step in steps]) - placed.arp_m).T
    panels = (
        ("horizontal", np.hypot(east_m, north_m), [step.horizontal_95_m for step in steps]),
        ("in_height", np.abs(up_m), [step.vertical_95_m for step in steps]),
    )
    parts: list[str] = []
    for index, (title, apart_m, bounds_m) in enumerate(panels):
        parts += [
            f'<g transform="translate({_LEFT + index * _PANEL} {_TOP})">',
            *_fixed_spans(xs, [step.fixed for step in steps]),
            *_grid(last_min),
            _line(xs, np.array(bounds_m), _BOUND),
            _line(xs, apart_m, _APART),
            _text(0, -7, say(title), 'font-weight="bold"'),
            _text(_WIDTH / 2, _HEIGHT + 27, say("minutes"), 'text-anchor="middle"'),
            "</g>",
        ]
    return (
        f'<svg viewBox="0 0 {2 * _PANEL} {_TOP + _HEIGHT + 52}" font-size="10.5" role="img" '
        f'aria-label="{say("convergence")}">{"".join(parts)}{_legend(say)}</svg>'
    )


def _fixed_spans(xs: Floats, fixed: Sequence[bool]) -> Iterator[str]:
    for is_fixed, run in itertools.groupby(range(len(xs)), fixed.__getitem__):
        if is_fixed:
            own = list(run)
            width = max(xs[min(own[-1] + 1, len(xs) - 1)] - xs[own[0]], 1.5)
            yield f'<rect x="{xs[own[0]]:.1f}" width="{width:.1f}" height="{_HEIGHT}" {_FIXED}/>'


def _grid(last_min: float) -> Iterator[str]:
    for decade, label in enumerate(_DECADES):
        y = _HEIGHT * (1 - decade / (len(_DECADES) - 1))
        yield f'<path d="M0 {y:g}H{_WIDTH}" stroke="#c5ced7" stroke-width=".6"/>'
        yield _text(-5, y + 3.5, label, 'text-anchor="end"')
    days_min = 1440 * math.ceil(last_min / 1440 / _MOST_TICKS)
    tick_min = next((each for each in _TICKS_MIN if last_min / each < _MOST_TICKS), days_min)
    for minute in range(0, int(last_min) + 1, tick_min):
        x = _WIDTH * minute / last_min
        yield f'<path d="M{x:.1f} 0V{_HEIGHT + 3}" stroke="#c5ced7" stroke-width=".6"/>'
        yield _text(x, _HEIGHT + 14, str(minute), 'text-anchor="middle"')


def _line(xs: Floats, values_m: Floats, style: str) -> str:
    decades = np.log10(values_m.clip(0.001, 10.0) / 0.001)
    ys = _HEIGHT * (1 - decades / (len(_DECADES) - 1))
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
    last = f'<circle cx="{xs[-1]:.1f}" cy="{ys[-1]:.1f}" r="1.5" {style}/>'
    return f'<polyline points="{points}" {style}/>{last}'


def _legend(say: Words) -> str:
    return (
        f'<g transform="translate({_LEFT} {_TOP + _HEIGHT + 43})">'
        f'<path d="M0 0h22" {_BOUND}/>{_text(28, 3.5, say("bound"))}'
        f'<path d="M170 0h22" {_APART}/>{_text(198, 3.5, say("apart"))}'
        f'<rect x="420" y="-5" width="22" height="10" {_FIXED}/>'
        f"{_text(448, 3.5, say('fixed_span'))}</g>"
    )


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'
