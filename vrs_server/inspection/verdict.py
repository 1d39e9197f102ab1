"""Whether a stream will do as a reference station, and what to change.

The engine decides: a stream is fit if it took most of the epochs that it had orbits for. This only
puts advice to its reasons, and adds that no rover can fix on a station without carrier phases.

The stream's ephemerides and its first position and antenna count from the start, as in a service
that has run for a while. Warnings name what limits a station, and do not change the verdict.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from models.orbits.broadcast import Lack
from models.signals import System
from ntrip.rtcm.headers import TAG_SYSTEMS
from ntrip.rtcm.msm import MSM_MESSAGES
from vrs_server.core.feed import USABLE_OBSERVATIONS
from vrs_server.core.latency import JITTER_S, Untimely
from vrs_server.core.stream import OFF_THE_CLOCK
from vrs_server.engine import station as engine
from vrs_server.inspection.capture import STALL_S, Capture
from vrs_server.inspection.census import Census, median_of
from vrs_server.inspection.report import Contents, Finding, Verdict
from vrs_server.inspection.trial import Trial

_POSITIONS, _SLOWEST_POSITION_S = {1005, 1006}, 60.0
_ORBITS = "give --orbits with a navigation file of that day, or an ephemeris stream's address"
_ADVICE = {
    engine.NO_POSITION: "Switch on 1005 or 1006, or give the station a row in the station list.",
    engine.NO_ANTENNA: "Send 1008 or 1033 every 10 s.",
    engine.NO_ORBITS: "The service needs ephemerides, from this stream (1019, 1020, 1042, 1046), "
    f"another or its downloads. To have the ranges checked here, {_ORBITS}.",
    engine.WRONG_PLACE_OR_TIME: "Correct the coordinates in the base or the station list. "
    "For a log, check the date too.",
    engine.FEW_SATELLITES: "Check the antenna, its cable and its view of the sky, and switch on "
    "more systems.",
    engine.OUT_OF_ORDER: "Check that only one receiver feeds the stream.",
    OFF_THE_CLOCK: "Set this machine's clock by NTP. If the stream plays a log, give --date.",
}
_LINK = "Check the link between the base and this machine."


@dataclass(frozen=True, slots=True)
class Judgement:
    """The verdict, the reasons if it is not `FIT`, and what limits the stream in any case."""

    verdict: Verdict
    reasons: list[Finding]
    warnings: list[Finding]


def judge(capture: Capture, census: Census, trial: Trial, contents: Contents) -> Judgement:
    if not census.epochs:
        return Judgement(Verdict.UNFIT, [_no_observations(contents)], [*_damage(capture, contents)])
    refused, accepted = Counter(trial.station.refused), trial.station.epochs
    # The engine blames missing orbits first, even where orbits would not give it enough satellites.
    if max(census.satellites) < engine.FEWEST_SATELLITES:
        refused[engine.FEW_SATELLITES] += refused.pop(engine.NO_ORBITS, 0)
    refusals = [_refusal(*each, census, contents) for each in (+refused).most_common()]
    faults = refused.total() - refused[engine.NO_ORBITS]
    warnings = [*_station(census, trial, contents), *_signals(census, trial, contents)]
    warnings += [*_timing(trial, contents), *_damage(capture, contents)]
    if 2 * census.epochs_with_phase <= census.epochs:
        advice = f"Switch on carrier phase, in {USABLE_OBSERVATIONS}."
        lack = Finding("most epochs have no carrier phase, so no rover could fix", advice)
        return Judgement(Verdict.UNFIT, [lack], refusals + warnings)
    if accepted > faults:
        return Judgement(Verdict.FIT, [], refusals + warnings)
    is_open = not accepted and refused[engine.NO_ORBITS] > faults
    return Judgement(Verdict.UNDECIDED if is_open else Verdict.UNFIT, refusals, warnings)


def _no_observations(contents: Contents) -> Finding:
    advice = f"Switch on {USABLE_OBSERVATIONS}, with 1005 or 1006 and 1033."
    if not contents.data.frames:
        found = " and ".join(contents.data.other_protocols)
        fact = f"it holds no RTCM 3 frame{f', and looks like {found}' * bool(found)}"
        return Finding(fact, f"Set the port's output to RTCM 3, and check any baud rate. {advice}")
    if unused := [
        str(m.number) for m in contents.messages if m.number in TAG_SYSTEMS and not m.used
    ]:
        return Finding(f"the service cannot use its observations ({', '.join(unused)})", advice)
    if any(each.ephemerides for each in contents.systems):
        return Finding(
            "it has no observations, and will do only as a source of ephemerides", advice
        )
    if any(each.number in TAG_SYSTEMS for each in contents.messages):
        return Finding("its observation messages hold no epoch", _ADVICE[engine.FEW_SATELLITES])
    return Finding("it has no observations", advice)


def _refusal(reason: str, count: int, census: Census, contents: Contents) -> Finding:
    advice = _ADVICE.get(reason, _LINK)
    if reason == engine.NO_POSITION and _POSITIONS & census.last_frames.keys():
        if census.feed.takeovers:
            advice = "Send 1005 or 1006 more often."
        else:
            advice = "Its 1005 or 1006 is not on the Earth: set the base's coordinates."
    elif reason == engine.NO_POSITION and census.span_s() < _SLOWEST_POSITION_S:
        advice += " A longer look may still show one."
    return Finding(f"{reason} ({count:,} of {max(count, contents.epochs.count):,} epochs)", advice)


def _station(census: Census, trial: Trial, contents: Contents) -> Iterator[Finding]:
    feed = census.feed
    if not trial.station.info.antenna:
        yield Finding(
            "it names no antenna, so none is corrected, and it forms no baseline with a station "
            "that does",
            "Switch on 1008 or 1033, or name the antenna in the station list.",
        )
    if trial.station.doubt:
        yield Finding(trial.station.doubt, "Check the station list.")
    if fault := feed.glonass_fault(so_far=True):
        yield Finding(fault, "Update the base's firmware, or set its leap seconds.")
    if contents.station.virtual:
        yield Finding(
            "it is a virtual station, computed by another service", "Use a real station's stream."
        )
    for what, count, advice in (
        ("station", feed.takeovers, "Use a stream of one station."),
        ("position", feed.position_changes, "Give the base fixed coordinates."),
        ("observation format", feed.format_changes, "Send one format at every epoch."),
    ):
        if count:
            yield Finding(
                f"changes of {what}, each of which costs rovers their lock: {count}", advice
            )


def _signals(census: Census, trial: Trial, contents: Contents) -> Iterator[Finding]:
    numbers = census.last_frames.keys()
    paired = median_of(trial.for_baselines or census.on_two_bands) or 0
    if paired < engine.FEWEST_SATELLITES:
        yield Finding(
            f"satellites with phases on two bands, without GLONASS: {paired:g}. It can be a "
            "master, but gives no network corrections",
            "Switch on a second frequency.",
        )
    if not numbers & MSM_MESSAGES.keys():
        yield Finding(
            "legacy messages carry no Galileo or BeiDou, and only one signal on L2",
            "Switch on MSM4 or MSM7, if the receiver has them.",
        )
    if System.GLONASS in census.signals and 1230 not in numbers and not contents.station.receiver:
        yield Finding(
            "it tells neither its GLONASS biases nor its receiver, which rovers need for GLONASS",
            "Switch on 1230 and 1033.",
        )
    dropped, station = trial.station.dropped, trial.station
    lacking = dropped[Lack.MISSING] + dropped[Lack.OUT_OF_DATE] + dropped[engine.NO_GLONASS_CHANNEL]
    if station.epochs and lacking >= census.epochs:
        yield Finding(
            f"satellites left out for want of an ephemeris: {lacking / census.epochs:.0f} an epoch",
            "The service takes ephemerides from any of its streams, and from its downloads.",
        )


def _timing(trial: Trial, contents: Contents) -> Iterator[Finding]:
    epochs, latency = contents.epochs, contents.latency
    if epochs.interval_s and epochs.interval_s > 1:
        stall = " Or raise stall_timeout_s." * (epochs.interval_s >= STALL_S)
        yield Finding(
            f"its rovers get an epoch only every {epochs.interval_s:g} s",
            f"Send observations every second.{stall}",
        )
    if epochs.gaps:
        yield Finding(f"epochs missing: {epochs.missing:,}", _LINK)
    if latency and abs(latency.median_s) > JITTER_S and OFF_THE_CLOCK not in trial.station.refused:
        yield Finding(f"its latency is {latency.median_s:.1f} s", f"{_LINK} Check the clock too.")
    for fault in (Untimely.DUPLICATED, Untimely.OUT_OF_ORDER):
        if count := trial.untimely[fault]:
            yield Finding(f"epochs with frames {fault}: {count:,}", _ADVICE[engine.OUT_OF_ORDER])


def _damage(capture: Capture, contents: Contents) -> Iterator[Finding]:
    data = contents.data
    if not data.frames:
        return
    if data.other_protocols:
        found = " and ".join(data.other_protocols)
        yield Finding(f"it also carries {found}", "That is skipped, and can be switched off.")
    elif data.crc_errors:  # another protocol's bytes pass for damaged frames now and then
        yield Finding(f"frames with a wrong checksum: {data.crc_errors:,}", _LINK)
    if data.malformed_frames:
        yield Finding(
            f"frames whose content cannot be right: {data.malformed_frames:,}",
            "They are skipped. --messages shows them.",
        )
    if capture.ending:
        yield Finding(f"it ended early: {capture.ending}", "The report is of what came until then.")
    if not capture.is_dated and contents.epochs.count:
        yield Finding("the log does not tell its date", "Give --date.")
