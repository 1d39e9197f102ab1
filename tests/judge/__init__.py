"""A seeded property test of everything between the stations' bytes and the rovers' bytes.

A seed draws a schedule of stations, faults and rovers (`schedule`). The core is driven through it
as the live service drives it, on a simulated clock (`run`, `harness`). RTKLIB decodes the bytes
that reached each rover (`decoder`), they are compared with the simulator's truth (`residuals`),
and the differences are judged (`phase_checks`, `stream_checks`).

Some unflagged slips cannot be found by a station, so none of these is scheduled:

- one under about 4 cm in the geometry-free phase and under about 10 cm in the ionosphere-free one;
- one under 0.3 m in the ionosphere-free phase, such as one cycle on every band, that happens
  inside the station's own outage, in its first few epochs, or below about 10° of elevation.

Two things are allowed. A rover that reconnects may be told a lock time of zero for arcs that began
after its very first epoch. A station may wait up to 15 s for its antenna message before it serves.

BeiDou B3 is not judged, since this build of RTKLIB keeps three bands and B3 is not among them.

Run `python -m tests.judge FIRST COUNT [--jobs N]` for more seeds than pytest runs, and add
`--verbose` for each seed's schedule and every failure.

A schedule has four stations of unlike makes, up to 1.5 s late, and eight rovers on all formats. In
a network's first 15 minutes, integers are judged only where 1030 claims 9 mm or less, and a step
may be 5 cm larger, since corrections rest partly on floats. A relay may pass on its station's own
unflagged slips. `PRS` is left to its own tests and to `benchmarks.faults`. The core was corrected
on seeds 0 to 499, so later seeds are the independent ones.
"""
