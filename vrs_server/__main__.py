"""`python -m vrs_server` is the `vrs-server` command."""

import sys
from pathlib import Path

# `-m` puts the working folder first, where a user's own `models` or `ntrip.py` would hide ours.
if (_here := Path().resolve()) != Path(__file__).resolve().parents[1]:
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != _here]

from vrs_server.cli import main

main()
