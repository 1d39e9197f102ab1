"""A simulated network of reference stations, for the demo, the tests and the benchmarks.

Its atmosphere shares no formula with the engine's. It does share the engine's orbit and range code,
so the tests judge results on it with RTKLIB.
"""
