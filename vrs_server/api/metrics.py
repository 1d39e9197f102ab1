"""`/metrics`: this process's own state for Prometheus, read when it is asked for.

A label is a station, a mountpoint, a product or a word from a fixed list; never a rover or a user.
A value that is not known has no sample. In a cluster each process counts its own rovers, and only
ingest has the metrics of stations, baselines and products.
"""

import asyncio
import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

from fastapi import APIRouter, Response, params
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from ntrip.roles import Verdict
from vrs_server.api.reports import connected, state_of
from vrs_server.core.latency import Untimely
from vrs_server.core.rovers import RoverState
from vrs_server.network.corrected_epoch import Mode
from vrs_server.service.health import StationState
from vrs_server.service.isolation import isolated
from vrs_server.service.load import LoadState
from vrs_server.service.service import Service
from vrs_server.survey.own_base_status import BaseState
from vrs_server.version import __version__

_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_ROVERS_PER_TURN = 1024
_FIXES = {1: "single", 2: "dgnss", 4: "fixed", 5: "float", None: "unreported"}
_I95_AGE_S = 2 * 3600  # from the start of its hour


@runtime_checkable
class _ClusterMember(Protocol):
    @property
    def cluster_problem(self) -> str | None: ...


def router(service: Service, operator: params.Depends) -> APIRouter:
    """The `/metrics` route. It names and locates no rover, so `operator` is not applied."""
    routes, process = APIRouter(), ProcessCollector(registry=None)

    @routes.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """Metrics in Prometheus's text format. Each has its meaning on a `# HELP` line."""
        families = [*process.collect(), *_service(service), *_traffic(service)]
        # A caster node has only copies, and would make each station's alert fire again.
        if service.has_sources:
            families += [*_stations(service), *_network(service), *_products(service)]
            families += _own_bases(service)
        families += await _rovers(service)
        registry = CollectorRegistry()
        registry.register(_Snapshot(families))
        return Response(await asyncio.to_thread(generate_latest, registry), media_type=_MEDIA_TYPE)

    return routes


class _Snapshot:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def _each(name: str, meaning: str, labels: str, values: Mapping[Any, float | None]) -> Metric:
    """A metric with a sample for each key of `values`, leaving out unknown values.

    It is a counter if its name ends in `_total`, and otherwise a gauge.
    """
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"vrs_{name}", meaning, labels=labels.split())
    for key, value in values.items():
        if value is not None and math.isfinite(value):
            family.add_metric(list(map(str, key if isinstance(key, tuple) else [key])), value)
    return family


def _one(name: str, meaning: str, value: float | None) -> Metric:
    return _each(name, meaning, "", {(): value})


def _service(service: Service) -> Iterator[Metric]:
    gate, history = service.listener.gate, service.listener.history
    online, readiness = len(service.health.online()), service.readiness()
    yield _each("info", "Always 1", "version origin", {(__version__, service.origin): 1})
    yield _one("stations_online", "Stations with a recent usable epoch", online)
    yield _one("ready", "A station is online, or one would be opened", readiness.is_ready)
    yield _one("standing_by", "Ready, with no station online", readiness.is_standing_by)
    load = service.runner.load
    yield _each(
        "load", "1 for the state of overload", "state", {s: s is load.state for s in LoadState}
    )
    given_up = {"rover": load.dropped_epochs, "station": load.skipped_epochs}
    yield _each("overload_epochs_total", "Epochs given up for want of time", "of", given_up)
    yield _one("stalled_seconds_total", "Time for which sockets went unread", load.stalled_s)
    unknown = service.listener.unknown_mountpoints.count
    yield _one("unknown_mountpoints_total", "Requests for a mountpoint that is not here", unknown)
    yield _one(
        "connections_limit",
        "The caster's limit, as lowered to fit the open files",
        service.listener.connections_limit,
    )
    yield _one("recording_failing", "The recording is incomplete", bool(service.recording_problem))
    yield _one("accounts_failing", "The accounts are unreadable", bool(service.accounts_problem))
    yield _one("reload_failing", "The last reload was refused", bool(service.reloader.problem))
    waiting = len(service.reloader.last.needs_restart)
    yield _one("settings_needing_restart", "Those that the last reload could not take up", waiting)
    logins = {each.name.lower(): gate.verdicts[each] for each in Verdict} if gate else {}
    yield _each(
        "logins_total", "Rovers' logins; `later` was throttled or overloaded", "result", logins
    )
    if history:
        yield _one("history_failing", "The history cannot be written", bool(history.problem))
        yield _one("history_waiting", "Connections yet to be written", len(history.waiting))
        yield _one("history_lost_total", "Connections for which there was no room", history.lost)
    if isinstance(service, _ClusterMember):
        yield _one("cluster_failing", "NATS or ingest is away", bool(service.cluster_problem))


def _traffic(service: Service) -> Iterator[Metric]:
    traffic = service.core.traffic()
    for name, meaning in (
        ("connections", "Rovers let in"),
        ("epochs_sent", "Epochs sent to rovers"),
        ("epochs_dropped", "Virtual epochs not sent because the rover was behind"),
        ("sent_bytes", "Corrections sent to rovers"),
    ):
        values = {mountpoint: getattr(each, name) for mountpoint, each in traffic.items()}
        yield _each(f"{name}_total", meaning, "mountpoint", values)


def _stations(service: Service) -> Iterator[Metric]:
    core, now_s = service.core, service.clock()
    stations = {station.code: station for station in service.health.stations()}
    streams = {station.code: each for station, each in service.sources.upstreams.items()}
    up = {code: each for code, each in stations.items() if each.is_online(now_s)}

    def family(name: str, meaning: str, values: Mapping[str, float | None]) -> Metric:
        return _each(f"station_{name}", meaning, "station", values)

    yield family("online", "It has a recent usable epoch", {c: c in up for c in stations})
    offline = {s.code: service.health.state_of(s) is StationState.OFFLINE for s in core.stations}
    yield family("failing", "It is wanted, and does not deliver", offline)
    causes = isolated(core, now_s)
    yield family("isolated", "Unlike antennas cost it its baselines", {c: c in causes for c in up})
    only = {code: each.has_only_ephemerides for code, each in streams.items()}
    yield family("ephemerides_only", "It is a stream of ephemerides, and no station", only)
    excluded = {code: bool(each.exclusion) for code, each in stations.items()}
    yield family("excluded", "The network keeps rovers off it", excluded)
    satellites = {code: len(each.latest.sky.sats) for code, each in up.items() if each.latest}
    yield family("satellites", "In its last epoch", satellites)
    yield family("epochs_total", "Usable epochs", {c: s.epochs for c, s in stations.items()})
    refused = {code: each.refused.total() for code, each in stations.items()}
    yield family("epochs_refused_total", "Epochs that could not be used", refused)
    errors_m = {s.code: n.leave_one_out_m for s, n in core.network.nodes.items() if s.code in up}
    yield family("leave_one_out_meters", "RMS by which its neighbours miss it", errors_m)
    rotis = {code: list(each.weights.local.roti_tecu_min.values()) for code, each in up.items()}
    rotis_tecu_min = {code: statistics.fmean(each) for code, each in rotis.items() if each}
    yield family("roti_tecu_per_minute", "Its rate of TEC index, above 15 degrees", rotis_tecu_min)
    weights = {code: each.ionosphere_weight for code, each in up.items()}
    yield family("ionosphere_weight", "How much of its ionosphere model it applies", weights)
    wanted = {code: each.is_wanted for code, each in streams.items()}
    yield family("wanted", "It is pinned, or selected at present", wanted)
    yield family("connected", "Its stream is open", {c: s.connected for c, s in streams.items()})
    latencies_s = {code: each.stream.timeliness.latency_s for code, each in streams.items()}
    live_s = {code: value for code, value in latencies_s.items() if streams[code].connected}
    yield family("latency_seconds", "From an epoch's time to its arrival", live_s)
    opened = {code: each.connections for code, each in streams.items()}
    yield family("connections_total", "Upstream connections that delivered", opened)
    damaged = {code: each.crc_errors for code, each in streams.items()}
    yield family("crc_errors_total", "Damaged frames", damaged)
    untimely = {
        (code, reason.name.lower()): each.stream.timeliness.refused[reason]
        for (code, each), reason in itertools.product(streams.items(), Untimely)
    }
    yield _each("station_untimely_total", "Epochs refused for time", "station reason", untimely)


def _network(service: Service) -> Iterator[Metric]:
    network, now_s, newest_s = service.core.network, service.clock(), service.core.newest_s
    baselines = {tuple(sorted(s.code for s in e.stations)): e for e in network.baselines.values()}
    up = {key: e for key, e in baselines.items() if all(s.is_online(now_s) for s in e.stations)}
    ends = "station_a station_b"
    resolved = {key: baseline.is_resolved for key, baseline in up.items()}
    yield _each("edge_resolved", "The baseline adds to the corrections", ends, resolved)
    satellites = {key: int(baseline.fixed.sum()) for key, baseline in up.items()}
    yield _each("edge_fixed_satellites", "Satellites whose integers are known", ends, satellites)
    counts = {key: baseline.counts.sum(axis=0).tolist() for key, baseline in baselines.items()}
    shares = {key: fixed / seen for key, (fixed, seen) in counts.items() if seen}
    yield _each(
        "edge_fixed_ratio", "Fixed share above 15 degrees, since the baseline began", ends, shares
    )
    yield _one(
        "misclosures_total", "Fixes withdrawn because a triangle did not close", network.misclosures
    )
    hour_s, index_ppm = max(network.i95.hourly_ppm().items(), default=(-math.inf, 0.0))
    is_fresh = (newest_s or 0.0) - hour_s < _I95_AGE_S
    yield _one(
        "i95_ppm",
        "This hour's ionosphere index; above 8 RTK suffers",
        index_ppm if is_fresh else None,
    )


def _own_bases(service: Service) -> Iterator[Metric]:
    bases = {base.mountpoint: base for base in service.own_bases.statuses()}
    states = {(name, s): base.state is s for name, base in bases.items() for s in BaseState}
    yield _each("base_state", "1 for the state that an own base is in", "mountpoint state", states)
    observed_s = {name: base.observed_s for name, base in bases.items() if base.latest}
    yield _each("base_observed_seconds", "By its survey in progress", "mountpoint", observed_s)
    bounds_m = {}
    for name, base in bases.items():
        if placed := base.adopted or base.latest:
            bounds_m[name, "horizontal"] = placed.horizontal_95_m
            bounds_m[name, "vertical"] = placed.vertical_95_m
    yield _each(
        "base_uncertainty_meters",
        "At 95 %, of its coordinates or else of its survey so far",
        "mountpoint axis",
        bounds_m,
    )


def _products(service: Service) -> Iterator[Metric]:
    reports, now_s = service.scheduler.reports() if service.scheduler else [], service.now_s()
    ages_s = {r.product: now_s - r.updated_s for r in reports if r.updated_s}
    yield _each("product_age_seconds", "Since it was last renewed", "product", ages_s)
    left_s = {r.product: r.valid_until_s - now_s for r in reports if r.valid_until_s}
    yield _each("product_remaining_seconds", "Until it runs out", "product", left_s)
    failing = {r.product: bool(r.error) for r in reports}
    yield _each("product_failing", "The last attempt to renew it failed", "product", failing)


async def _rovers(service: Service) -> list[Metric]:
    states = Counter(dict.fromkeys(RoverState, 0))
    fixes = Counter(dict.fromkeys([*_FIXES.values(), "other"], 0))
    modes = Counter(dict.fromkeys(Mode, 0))
    everyone = connected(service.core)
    for start in range(0, len(everyone), _ROVERS_PER_TURN):
        some = everyone[start : start + _ROVERS_PER_TURN]
        for rover in some:
            states[state_of(service, rover)] += 1
            fixes[_FIXES.get(rover.gga.quality if rover.gga else None, "other")] += 1
        modes.update(service.core.modes(some).values())
        await asyncio.sleep(0)  # epochs go out between the slices
    by_state = {state.name.lower(): count for state, count in states.items()}
    return [
        _each("rovers", "Connected rovers", "state", by_state),
        _each("rovers_by_fix", "By the quality in their last GGA", "fix", fixes),
        _each("rovers_by_mode", "Those served a virtual station", "mode", modes),
    ]
