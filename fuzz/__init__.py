"""Every parser behind one interface, for seeded mutations in CI and for atheris outside it.

An input must be read, or refused in one line with an `InputError`. RTCM may not make the engine
raise at all.
"""
