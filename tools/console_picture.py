"""Makes `docs/console.png`: the console as `make demo` shows it, untouched, in headless Chromium.

python -m tools.console_picture
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect

from tests.end_to_end import browsing

_PICTURE = Path(__file__).parents[1] / "docs" / "console.png"
_DEMO = sys.executable, "-m", "vrs_server", "demo", "--ntrip-port", "0", "--http-port", "0"
_SETTLING_MS = 25_000  # for two reports from each rover


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=_PICTURE)
    output = parser.parse_args().output
    with subprocess.Popen(_DEMO, stdout=subprocess.PIPE, text=True) as demo:
        try:
            told = (re.match(r"Console +(\S+)", line) for line in demo.stdout)
            if (found := next(filter(None, told), None)) is None:
                sys.exit("the demo did not start")
            size = {"width": 1280, "height": 800}
            with (
                browsing.chromium() as browser,
                browsing.visit(browser, found[1], locale="en-US", viewport=size) as page,
            ):
                page.wait_for_timeout(_SETTLING_MS)
                expect(page.locator("#shading-note .bands")).to_be_visible()
                page.screenshot(path=output)
                if page.faults:
                    sys.exit("\n".join(page.faults))
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
