"""What the report of a live base says beyond that of a file: its state, and its rough positions."""

from dataclasses import replace

from models import gpstime
from vrs_server.survey.own_base_status import BaseState, BaseStatus, RoughPosition
from vrs_server.survey.report_words import Words
from vrs_server.survey.result import Placement, Remark

_EARLIER_SHIFTS = 3  # the API has them all
_EN, _PT = Words("en"), Words("pt")


def placement_to_report(base: BaseStatus) -> Placement | None:
    """The coordinates in force, or else the survey in progress, with remarks on the base."""
    if (placed := base.adopted or base.latest) is None:
        return None
    remarks = []
    if base.adopted_s and base.adopted:
        since = gpstime.to_text(base.adopted_s)
        remarks.append(Remark(_EN("adopted_remark", since), _PT("adopted_remark", since)))
    keys = {
        "unadopted_remark": not base.adopted and placed.usable,
        "unchecked_remark": base.adopted and base.state is not BaseState.PLACED,
        "wandering_remark": base.is_wandering and placed.usable,
    }
    remarks += [Remark(_EN(key), _PT(key)) for key, holds in keys.items() if holds]
    if len(told := rough_placements(base)) > 1:
        since = gpstime.to_text(told[-1][0].from_s)
        remarks.append(Remark(_EN("last_shift_remark", since), _PT("last_shift_remark", since)))
        earlier = told[-1 - _EARLIER_SHIFTS : -1]
        remarks += [Remark(_earlier(*each, _EN), _earlier(*each, _PT)) for each in earlier]
    rough_m = None if base.is_wandering else placed.rough_arp_m
    return replace(placed, rough_arp_m=rough_m, remarks=(*remarks, *placed.remarks))


def earlier_placements(base: BaseStatus) -> list[Placement]:
    """The places where the base stood before, newest first, each with a remark that says so."""
    left = Remark(_EN("left_remark"), _PT("left_remark"))
    return [replace(each, remarks=(left, *each.remarks)) for each in reversed(base.earlier)]


def rough_placements(base: BaseStatus) -> list[tuple[RoughPosition, Placement]]:
    """Each position that the base told, with the placement whose shift corrects it."""
    placed = base.adopted or base.latest
    if base.is_wandering or not (placed and placed.usable):
        return []
    pairs = [(told, replace(placed, rough_arp_m=told.position_m)) for told in base.rough]
    return [pair for pair in pairs if pair[1].shift_m]


def _earlier(told: RoughPosition, placed: Placement, say: Words) -> str:
    axes, shift_m = ("UTM E, N, h", placed.shift_utm_m)
    if shift_m is None:
        axes, shift_m = "ECEF X, Y, Z", placed.shift_m
    values = "; ".join(say.number(each_m, sign="+") for each_m in shift_m or ())
    span = gpstime.to_text(told.from_s), gpstime.to_text(told.until_s)
    return say("earlier_shift_remark", *span, values, axes)
