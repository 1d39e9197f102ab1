"""Delay in the neutral atmosphere.

A model gives a hydrostatic and a wet zenith delay, and a mapping function turns them into slant
delays. The delays come from a grid where one covers the station, and otherwise from the climate.

- Each of the four nodes around a site is brought to its height: the hydrostatic delay by the
  hypsometric equation, and the wet delay with a scale height of 2 km. The result is bilinear in
  space and linear in time. Terrain above sea level goes through GPT's coarse geoid, whose error
  costs 0.3 mm a metre, nearly alike at master and rover.
- A grid covers a station whose four nodes are defined at every step. Steps up to 6 h apart are
  bridged. At the ends and beside longer gaps a step reaches half the shortest interval, at most
  3 h.
- A rover beyond an edge or over an undefined node gets a defined node nearby, so its delay never
  steps.
- A grid is refused if a hydrostatic delay at sea level is outside 1.98 to 2.50 m, or a wet delay
  outside −0.02 to 0.8 m. That catches wrong units, a wrong byte order and another grid's terrain.
"""
