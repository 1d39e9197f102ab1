"""Small made-up files, laid out by the formats' specifications."""

from models.formats.files import find_inputs
from models.formats.rinex_obs import ObservationReader
from models.observations import Epoch
from models.signals import SIGNAL_CODES, satellite_name, system_of


def record(body, label):
    return f"{body:<60}{label}\n"


def saved(folder, content, name="sample"):
    path = folder / name
    path.write_bytes(content.encode("latin-1") if isinstance(content, str) else content)
    [file] = find_inputs(path)
    return file


def epochs_of(file, channels=None):
    return [item for item in ObservationReader(file, channels or {}) if isinstance(item, Epoch)]


def told(file):
    """The file's warnings as one text."""
    return "\n".join(file.losses.warnings())


def by_name(epoch):
    """Cells under names such as `G07 1C`."""
    return {
        f"{satellite_name(sat)} {SIGNAL_CODES[system_of(sat)][signal]}": cell
        for cell in epoch.cells
        for sat, signal in [(int(cell["sat"]), int(cell["signal"]))]
    }


def fields(*values):
    """A value, None for a blank, or a value and its loss-of-lock digit."""
    pairs = [value if isinstance(value, tuple) else (value, " ") for value in values]
    return "".join(" " * 16 if value is None else f"{value:14.3f}{lli} " for value, lli in pairs)


def types_3(letter, names):
    return record(f"{letter}{len(names.split()):5d} {names}", "SYS / # / OBS TYPES")


def types_2(names):
    listed = "".join(f"{name:>6}" for name in names.split())
    return record(f"{len(names.split()):6d}{listed}", "# / TYPES OF OBSERV")


def header(*records, version=3.04, system="M"):
    return (
        record(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
        + record("TEST", "MARKER NAME")
        + record(f"{'':20}TRM59800.00     SCIS", "ANT # / TYPE")
        + record(f"{6378137:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ")
        + "".join(records)
        + record("", "END OF HEADER")
    )


def epoch_3(second, flag=0, **satellites):
    lines = [(name + fields(*values)).rstrip() + "\n" for name, values in satellites.items()]
    return f"> 2024 03 05 12 00{second:11.7f}  {flag}{len(lines):3d}\n" + "".join(lines)


def epoch_2(second, flag=0, **satellites):
    names = "".join(satellites)
    listed = ("\n" + " " * 32).join(names[at : at + 36] for at in range(0, len(names), 36))
    lines = [
        fields(*values[at : at + 5]).rstrip() + "\n"
        for values in satellites.values()
        for at in range(0, len(values), 5)
    ]
    return f" 24  3  5 12  0{second:11.7f}  {flag}{len(satellites):3d}{listed}\n" + "".join(lines)


def event_3(*records, flag=4):
    return f">{'':30}{flag}{len(records):3d}\n" + "".join(records)


OBSERVATIONS_3 = header(
    types_3("G", "C1C L1C D1C S1C"),
    types_3("R", "C1C L1C"),
    record("  1 R03  5", "GLONASS SLOT / FRQ #"),
) + "".join(
    epoch_3(s, R03=(2.1e7 + s, 1.1e8 + s), G07=(2.2e7 + s, 1.2e8 + s, -1234.5, 45.25))
    for s in range(4)
)
OBSERVATIONS_2 = header(types_2("C1 L1 P2 L2 S1 S2"), version=2.11) + "".join(
    epoch_2(s, G07=(2.2e7, 1.2e8, 2.2e7, 9e7, 45, 40), R03=(2.1e7, 1.1e8, 2.1e7, 8e7, 44, 39))
    for s in range(3)
)


def navigation_header(version, *records, kind="N: GNSS NAV DATA"):
    first = record(f"{version:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE")
    return first + "".join(records) + record("", "END OF HEADER")


def navigation_record(start, values):
    texts = [start] + [f"{value:19.12E}".replace("E", "D") for value in values]
    lines = ["".join(texts[at : at + 4]) + "\n" for at in range(0, len(texts), 4)]
    return (" " * (len(start) - 19)).join(lines)


def kepler(start, toe_s=216000, sources=0, sqrt_a=5153.6):
    return navigation_record(
        start,
        [
            *(1e-4, 2e-12, 0),
            *(77, 11.5, 4e-9, 0.7),
            *(1e-6, 0.01, 2e-6, sqrt_a),
            *(toe_s, 3e-8, -1.2, 4e-8),
            *(0.96, 220.5, 0.4, -8e-9),
            *(1e-10, sources, 256, 0),
            *(2, 0, -5e-9, 6e-9),
            *(210000, 4),
        ],
    )


def glonass(start, channel=-4, more=()):
    state = [*(1e4, 1.5, 1e-9, 0), *(-1.2e4, 2.5, 0, channel), *(2e4, -0.5, 2e-9, 0)]
    return navigation_record(start, [3e-5, 1e-12, 0, *state, *more])


NAVIGATION = (
    navigation_header(3.04) + glonass("R02 2024 03 05 12 15 00") + kepler("G07 2024 03 05 12 00 00")
)


def ionex_map(hour, rows, kind="TEC", before_second_row=""):
    texts = [
        record(f"  {lat:6.1f}{-60:6.1f}{-50:6.1f}{5:6.1f}{450:6.1f}", "LAT/LON1/LON2/DLON/H")
        + "".join(f"{value:5d}" for value in row)
        + "\n"
        for lat, row in zip((0, -2.5), rows, strict=True)
    ]
    return (
        record("     1", f"START OF {kind} MAP")
        + record(f"  2024     3     5{hour:6d}     0     0", "EPOCH OF CURRENT MAP")
        + before_second_row.join(texts)
        + record("     1", f"END OF {kind} MAP")
    )


def ionex(*maps):
    return (
        record("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")
        + record("     2", "# OF MAPS IN FILE")
        + record("  6371.0", "BASE RADIUS")
        + record("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT")
        + record("     0.0  -2.5  -2.5", "LAT1 / LAT2 / DLAT")
        + record("   -60.0 -50.0   5.0", "LON1 / LON2 / DLON")
        + record("", "END OF HEADER")
        + "".join(maps)
        + record("", "END OF FILE")
    )


IONEX = ionex(*(ionex_map(hour, [[101, 102, 103], [104, 105, 106]]) for hour in (0, 2)))


def antenna(name, bands, serial="", rows_mm=((0, 0, 0),)):
    """`bands` gives north, east and up in mm. Rows are at 0°, 45° and 90° from the zenith."""
    step_deg = 360 / (len(rows_mm) - 2) if len(rows_mm) > 1 else 0
    leads = ["   NOAZI"] + [f"{step_deg * index:8.1f}" for index in range(len(rows_mm) - 1)]
    rows = "".join(
        lead + "".join(f"{value:8.2f}" for value in row) + "\n"
        for lead, row in zip(leads, rows_mm, strict=True)
    )
    return (
        record("", "START OF ANTENNA")
        + record(f"{name:20}{serial}", "TYPE / SERIAL NO")
        + record(f"{step_deg:8.1f}", "DAZI")
        + record("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN")
        + "".join(
            record(f"   {band}", "START OF FREQUENCY")
            + record("".join(f"{value:10.2f}" for value in offset_mm), "NORTH / EAST / UP")
            + rows
            + record(f"   {band}", "END OF FREQUENCY")
            for band, offset_mm in bands.items()
        )
        + record("", "END OF ANTENNA")
    )


def antex(*antennas, kind="A"):
    return (
        record("     1.4            M", "ANTEX VERSION / SYST")
        + record(kind, "PCV TYPE / REFANT")
        + record("", "END OF HEADER")
        + "".join(antennas)
    )


ANTEX = antex(antenna("MADEUP          NONE", {"G01": (1, 2, 60)}, rows_mm=[(0, 1, 2)] * 4))

SP3 = (
    "#cP2024  3  5  0  0  0.00000000      12 ORBIT IGS20 HLM  TST\n%c M  cc GPS ccc\n/* Made up\n"
    + "".join(
        f"*  2024  3  5 {step // 4:2d} {15 * (step % 4):2d}  0.00000000\n"
        f"PG07{15000 + step:14.6f}{-15000:14.6f}{15000:14.6f}{12.5:14.6f}\n"
        for step in range(12)
    )
    + "EOF\n"
)
