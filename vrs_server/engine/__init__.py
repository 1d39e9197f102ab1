"""From a master's observations to those of virtual stations.

Deterministic: time arrives with the data, and nothing here reads a clock, a socket or a file.

The broadcast orbit replaces an SP3 one that is over 30 m from it. A new broadcast ephemeris is
taken at once, since it moves a difference over 100 km by only millimetres.
"""
