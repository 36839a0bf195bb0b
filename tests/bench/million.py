"""The end of a month on a store that has just billed a million contracts."""

import statistics
import subprocess
import time
from contextlib import ExitStack

from handlers.usecases.statements.batches import SHEETS_IN_A_PART
from tests.bench.figures import report
from tests.bench.headline import MONTH, PAGE_TURNS, PAGES, seconds_for_page, signed_in
from tests.support.servers import wait_until


def report_month_end(ours):
    token = ours.cli("tokens", "create", "clerk", "--role", "operator").stdout.strip()
    with ExitStack() as stack:
        console = signed_in(ours, token, stack)
        for title, path in PAGES.items():
            seconds = [seconds_for_page(console, path) for _ in range(PAGE_TURNS)]
            report(title, f"{statistics.median(seconds):.2f} s")
    report(f"statements: the first part, of {SHEETS_IN_A_PART:,}", f"{_first_part(ours):.1f} s")
    started = time.perf_counter()
    closing = ours.cli.start("close", MONTH, "-y", "--reason", "bench", stdout=subprocess.DEVNULL)
    assert closing.wait() == 0
    report("close", f"{time.perf_counter() - started:.1f} s")


def _first_part(ours):
    """Seconds from the command's start until its first file is whole."""
    file, started = ours.cli.folder / "statements.html", time.perf_counter()
    with ours.running("export", "statements", "--month", MONTH, "-o", file):
        wait_until(file.exists, 600)
        return time.perf_counter() - started
