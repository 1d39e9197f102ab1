"""A made-up placement, for the tests of what shows one."""

from dataclasses import replace

import numpy as np

from models.coordinates import from_degrees, local_axes, offset, to_geodetic
from models.frames.frame import SIRGAS2000
from vrs_server.survey.own_base_status import BaseEvent, BaseState, BaseStatus, RoughPosition
from vrs_server.survey.result import Placement, Reference, Remark, Status, Step, as_matrix

ARP_M = from_degrees(-1.45, -48.4, 21.5)
START_S = 1_457_361_000.0


def covariance_m2(east_m: float, north_m: float, up_m: float) -> np.ndarray:
    axes = local_axes(*to_geodetic(ARP_M)[:2])
    return axes.T @ np.diag(np.square([east_m, north_m, up_m])) @ axes


def placement(**changes) -> Placement:
    random, history = np.random.default_rng(1), []
    for step in range(41):
        sigma_m = 0.006 if step >= 16 else 0.6 / (1 + step)
        arp_m = ARP_M if step == 40 else offset(ARP_M, *random.normal(0, sigma_m * 0.6, 3))
        history.append(Step(START_S + 30 * step, arp_m, 2.45 * sigma_m, 4 * sigma_m, step >= 16))
    usual = Placement(
        name="OBRA",
        status=Status.FIXED,
        arp_m=ARP_M,
        covariance_m2=as_matrix(covariance_m2(0.006, 0.006, 0.012)),
        span_s=(START_S, START_S + 1200),
        frame=SIRGAS2000,
        rough_arp_m=offset(ARP_M, 2.0, -1.0, 2.0),
        antenna="TRM115000.00    NONE",
        calibrated=True,
        eccentricity_m=(0.0, 0.0, 1.5),
        references=(Reference("BELE", 8.3), Reference("PASM", 141.0)),
        history=tuple(history),
        remarks=(Remark("GLONASS was not used.", "O GLONASS não foi usado."),),
    )
    return replace(usual, **changes)


PLACED_BASE = BaseStatus(
    mountpoint="Obra",
    code="OBRA",
    state=BaseState.PLACED,
    detail="placed",
    users=frozenset(),
    position_m=ARP_M,
    observed_s=0.0,
    latest=None,
    adopted=placement(eccentricity_m=None),
    adopted_s=START_S + 1200,
    is_in_network=True,
    rough=(
        RoughPosition(START_S, START_S + 600, offset(ARP_M, 0.0, 0.0, 5.0)),
        RoughPosition(START_S + 600, START_S + 1200, placement().rough_arp_m),
    ),
    is_wandering=False,
    events=(BaseEvent(START_S + 1200, "placed", "fixed"),),
)
