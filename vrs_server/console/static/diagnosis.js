// Why a connected rover has no fix. The thresholds are rules of thumb.

import { RTK_FIXED, RTK_FLOAT, STORM_PPM, fixTone } from "./judgement.js";
import { centimetres, duration, number, reason, t } from "./language.js";

const WEAK_M = 0.05; // a quarter of an L1 cycle
const SHORT_BASELINE_KM = 10; // this near, a station serves well without the network
const LONG_BASELINE_KM = 30;
const FADING_KM = 10; // further outside the stations, their corrections begin to fade
const FEWEST_SATELLITES = 6;
const SETTLING_EPOCHS = 15;
const DROPPED_SHARE = 0.1;

const say = (key, ...values) => ({ title: t(key), paragraphs: [t(`${key}Advice`, ...values)] });
const km = (value) => number(value, 0, "km");

/** What to tell the surveyor: the main finding, and then whatever else counts against a fix. */
export function diagnose(rover, state) {
  const isServed = rover.state === "served", isLost = rover.gga_problem === "no_position";
  const tone = isServed && isLost ? "warn" : fixTone(isServed, rover.fix_quality);
  if (!isServed) return [{ tone, ...whyUnserved(rover) }];
  const isFixed = rover.fix_quality === RTK_FIXED;
  const causes = [...(isFixed ? [] : causesOf(rover, state)), ...(rover.unreadable_gga ? [staleGga(rover)] : [])];
  let main = isLost ? say("lostPosition") : ownState(rover);
  if (!main) {
    const cause = causes.shift() ?? noCause(rover);
    main = { ...cause, title: t("floatBecause", cause.title) };
  }
  return [{ tone, ...main }, ...causes.map((cause) => ({ ...cause, tone: "idle", title: t("alsoBecause", cause.title) }))];
}

function whyUnserved(rover) {
  if (rover.state === "no position yet") {
    return rover.gga_problem ? { ...say(`gga_${rover.gga_problem}`), quoted: sentenceOf(rover) } : say("starting");
  }
  if (rover.state === "no station online") return say("noStation");
  if (rover.nearest_station_km == null) return say("outside");
  if (rover.nearest_station_km <= rover.reach_km) return say("noFrame", rover.mountpoint);
  return say("outOfReach", km(rover.nearest_station_km), km(rover.reach_km));
}

const sentenceOf = (rover) => rover.unreadable_gga?.replace(/^[^:]*: .(.*).$/, "$1");
const staleGga = (rover) => ({ ...say("staleGga"), quoted: sentenceOf(rover) });

/** Null for a float rover with enough satellites. */
function ownState(rover) {
  if (rover.fix_quality === RTK_FIXED) return say("fixed");
  if (!rover.epochs_sent) return say("nothingSent");
  if (rover.satellites && rover.satellites < FEWEST_SATELLITES) return say("fewSatellites", rover.satellites);
  if (rover.fix_quality !== RTK_FLOAT) return say(rover.epochs_sent < SETTLING_EPOCHS ? "starting" : "notUsing");
  return null;
}

/** From the most certain to the least. No request says which signals a rover tracks, so L2C is last. */
function causesOf(rover, { status, stations, i95Ppm }) {
  const offered = rover.epochs_sent + rover.epochs_dropped, dropped = rover.epochs_dropped / offered;
  const warning = stations.find(({ code }) => code === rover.master)?.warning;
  return [
    rover.mode ? ofCorrections(rover, status) : rover.master_distance_km > LONG_BASELINE_KM && say("far", km(rover.master_distance_km)),
    offered >= SETTLING_EPOCHS && dropped > DROPPED_SHARE && say("slowLink", number(100 * dropped, 0, "%")),
    status.load !== "normal" && say("ourLoad", reason(status.load)),
    i95Ppm > STORM_PPM && say("storm", number(i95Ppm, 1)),
    warning && say("masterWarning", rover.master, reason(warning)),
    rover.no_l2c === "mountpoint" && say("legacyMountpoint", rover.mountpoint),
    rover.no_l2c === "master" && say(rover.legacy_master ? "legacyMaster" : "masterWithoutL2c", rover.master),
  ].filter(Boolean);
}

/** The one finding on a virtual station's distance and mode, with its figures. */
function ofCorrections(rover, status) {
  const isWeak = rover.expected_error_m > WEAK_M, outside = km(rover.outside_network_km);
  if (!isWeak && rover.master_distance_km <= SHORT_BASELINE_KM) return null;
  let found;
  if (rover.forecast_cause === "outside") found = say("forecast_outside", outside);
  else if (rover.forecast_cause) found = say(`forecast_${rover.forecast_cause}`, rover.master);
  else if (rover.outside_network_km > FADING_KM) found = say("fringe", outside);
  else if (rover.warming_up_s != null) found = say("stillSettling");
  else if (isWeak) found = say("weak");
  else return null;
  const isFar = rover.forecast_cause ? rover.forecast_cause === "outside" : rover.outside_network_km > FADING_KM;
  const more = [
    !isFar && rover.warming_up_s != null && t("trackedFor", duration(rover.warming_up_s)),
    !isFar && rover.outside_network_km > FADING_KM && t("alsoOutside", outside),
    figuresOf(rover),
  ];
  const offsets = status.offset_mountpoints;
  const tip = offsets.length > 0 && !offsets.includes(rover.mountpoint) && t("tryOffset", offsets[0]);
  return { ...found, paragraphs: [...found.paragraphs, more.filter(Boolean).join(" "), tip].filter(Boolean) };
}

const figuresOf = (rover) =>
  t("roverFigures", t(rover.mode), km(rover.master_distance_km), rover.master, centimetres(rover.expected_error_m));

function noCause(rover) {
  const found = say("converging");
  return rover.mode ? { ...found, paragraphs: [...found.paragraphs, figuresOf(rover)] } : found;
}
