"""Network RTK: what the models leave over, measured between stations and interpolated to rovers.

Deterministic and causal, like the engine. Ionospheric delays are in metres on GPS L1.

- An epoch does not wait for a neighbour whose last epoch came too late. That neighbour's last epoch
  stands in for 3 s plus its own interval.
- Two stations are a network along their line. I95 needs three that are not in a line.
- A neighbour within 1 km can take over as master, but adds nothing to the corrections.
- Integers that do not close round a triangle are withdrawn for 120 s.
- A baseline is taken out while it is off the coordinates by over four standard errors, and by over
  5 cm east or north or 10 cm in height. Those limits double at 200 km.
- A station is taken out while two or more of its baselines are off, and more than at any of their
  other ends. With two stations nothing tells which is wrong, so both stay with a warning.
"""
