"""The work that users bring, a month at a time, beside the earlier release and the peers.

Hosts drift, so the sides of a ratio take turns, and who goes first alternates.
"""

import re
import statistics
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from operator import sub

import httpx

from tests.bench.figures import TINY, YEAR, report, times_as_fast
from tests.bench.peer import open_peer
from tests.bench.service import OURS, services
from tests.support.servers import free_port, wait_until

WORKER_CONTRACTS = 70 if TINY else 10_000
FILE_CONTRACTS = 70 if TINY else 30_000
MONTH_END_CONTRACTS = 70 if TINY else 200_000
FILE_MONTHS = 1 if TINY else 3
VERIFY_TURNS = 1 if TINY else 2
PAGE_TURNS = 1 if TINY else 3
MONTH = "2014-02"  # the first that is billed
USUAL_PEER = "the peer as usually written"
USUAL_PEER_SHARE = 10  # it is slow, so it gets a tenth of the contracts
PAGES = {
    "the overview": "/",
    "the queue": "/queue",
    "the month page": f"/month?month={MONTH}",
    "the month's report": f"/month/report?month={MONTH}",
    "the month's sample": f"/month/sample?month={MONTH}&seed=benchmark",
}


def in_turn(sides, turn):
    return list(sides.items())[:: -1 if turn % 2 else 1]


def report_sides(title, seconds, events=None):
    """Print each side's median, as a rate if `events` is given, and ours against the others."""
    report(title, "")
    for name, each in sorted(seconds.items(), key=lambda side: side[0] != OURS):
        median = statistics.median(each)
        figure = f"{events / median:,.0f} events/s" if events else f"{median:.2f} s"
        if name != OURS:
            figure += f"; ours is {times_as_fast(seconds[OURS], each)}"
        report(f"  {name}", figure)


def through_a_worker():
    """A year, month by month: each month is published and finished before the next."""
    months, contracts = 2 if TINY else YEAR, WORKER_CONTRACTS
    seconds, cpu = defaultdict(list), defaultdict(list)
    with services(contracts, months) as releases, ExitStack() as stack:
        usual = stack.enter_context(open_peer(contracts // USUAL_PEER_SHARE, months, tuned=False))
        tuned = stack.enter_context(open_peer(contracts, months, tuned=True))
        for service in releases.values():
            stack.enter_context(service.running("worker"))
        for turn in range(months):
            billed = set()
            for name, service in in_turn(releases, turn):
                before = service.cpu_seconds()
                took, yen = service.month_through_the_worker()
                cpu[name].append(list(map(sub, service.cpu_seconds(), before)))
                seconds[name].append(took)
                billed.add(yen)
            seconds[USUAL_PEER].append(USUAL_PEER_SHARE * usual.month()[0])
            took, yen = tuned.month()
            seconds["the tuned peer"].append(took)
            assert billed == {yen}, "all must bill the same yen"
    report_sides(f"month by month through a worker, {contracts:,} contracts", seconds, contracts)
    for name, turns in cpu.items():
        costs = (1e6 * statistics.mean(each) / contracts for each in zip(*turns, strict=True))
        figure = ", ".join(f"{cost:.0f} µs" for cost in costs)
        report(f"  CPU an event, {name}: worker, Redis, publisher", figure)


def from_a_file():
    """`publish --wait` of each month's file, from the command's start to its end; then `verify`."""
    publishing, verifying = defaultdict(list), defaultdict(list)
    with services(FILE_CONTRACTS, FILE_MONTHS) as releases:
        for turn in range(FILE_MONTHS):
            billed = set()
            for name, service in in_turn(releases, turn):
                took, yen = service.month_from_a_file()
                publishing[name].append(took)
                billed.add(yen)
            assert len(billed) == 1, "both must bill the same yen"
        title = f"a month's file, {FILE_CONTRACTS:,} contracts, publish --wait"
        report_sides(title, publishing, FILE_CONTRACTS)
        for turn in range(VERIFY_TURNS):
            for name, service in in_turn(releases, turn):
                verifying[name].append(service.run("verify")[0])
        report_sides("verify", verifying, FILE_CONTRACTS * (FILE_MONTHS + 1))


def month_end():
    """The month's pages, and then its close, which can happen only once."""
    size = f"{MONTH_END_CONTRACTS:,} contracts"
    with services(MONTH_END_CONTRACTS, 1, billed=1) as releases:
        with ExitStack() as stack:
            consoles = {}
            for name, service in releases.items():
                _, token = service.run("tokens", "create", "bench", "--role", "operator")
                consoles[name] = signed_in(service, token.strip(), stack)
            for title, path in PAGES.items():
                seconds = defaultdict(list)
                for turn in range(PAGE_TURNS):
                    for name, console in in_turn(consoles, turn):
                        seconds[name].append(seconds_for_page(console, path))
                report_sides(f"{title}, {size}", seconds)
            # With `serve` running, so that the time is the close's and not the server's start.
            closing = {
                name: [service.run("close", MONTH, "--reason", "benchmark")[0]]
                for name, service in releases.items()
            }
        report_sides(f"close, {size}", closing)


def seconds_for_page(console, path):
    started = time.perf_counter()
    console.get(path).raise_for_status()
    return time.perf_counter() - started


def signed_in(service, token, stack):
    """Start `serve`, and return a client that is signed in to its console."""
    port = free_port()
    stack.enter_context(service.running("serve", "--port", port))
    console = httpx.Client(base_url=f"http://127.0.0.1:{port}/console", timeout=60, trust_env=False)
    stack.enter_context(console)

    def sign_in_page():
        with suppress(httpx.ConnectError):
            return console.get("/sign-in").text

    csrf = re.search(r'name="csrf" value="([^"]+)"', wait_until(sign_in_page))[1]
    assert console.post("/sign-in", data={"csrf": csrf, "token": token}).is_redirect
    return console
