"""The benchmark: `make bench`, or `python -m tests.bench PART...`. See docs/performance.md."""

import argparse
import asyncio
import json
import os
import platform
import statistics
import time
from inspect import iscoroutinefunction

from handlers.logs import configure_logging
from handlers.maintenance.compacting import compact
from handlers.wiring import collect_less_often
from lifecycle.store.redis import keys
from projections.audit.rebuilding import rebuild
from projections.follower.following import caught_up
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.bench import latency, portfolio, slips
from tests.bench.deployment import deployed
from tests.bench.figures import TINY, YEAR, report
from tests.bench.floor import run_floor
from tests.bench.headline import from_a_file, month_end, through_a_worker
from tests.bench.million import report_month_end
from tests.bench.portfolio import Portfolio
from tests.support.database import change, query
from tests.support.postgres import missing_postgres, private_postgres

CONTRACTS = 70 if TINY else 10_000
OLD_CONTRACTS = 49 if TINY else 8400  # with ten years of bills each
HOUSEHOLDS = 30 if TINY else slips.HOUSEHOLDS
TURNS = 1 if TINY else 5


async def timed(work):
    started = time.perf_counter()
    result = await work
    return time.perf_counter() - started, result


async def a_year_at_once():
    """A backlog of a year's reads, where a batch holds about three reads of each contract."""
    count = CONTRACTS * YEAR
    for workers in (1, 2):
        async with deployed(CONTRACTS, YEAR, workers) as ours:
            rate = count / await ours.seconds_for(list(ours.portfolio.reads(YEAR)))
            assert await ours.bills() == count
            report(f"a year at once, {workers} of our workers", f"{rate:,.0f} events/s")
            if workers == 1:
                await audits(ours, rate)
    report("floor", f"{run_floor(list(Portfolio(CONTRACTS).reads(YEAR))):,.0f} events/s")


async def audits(ours, live):
    events = CONTRACTS * (YEAR + 1)

    def report_rate(label, seconds):
        report(label, f"{events / seconds:,.0f} events/s; {events / seconds / live:.2f}× live")

    report_rate("rebuild, nothing to mend", (await timed(rebuild(ours.store)))[0])
    await change(ours.store, "UPDATE store_state SET value = '' WHERE name = 'projections'")
    report_rate("filling every projection again", (await timed(caught_up(ours.store)))[0])
    assert await ours.bills() == CONTRACTS * YEAR


async def postgresql():
    """The same year with PostgreSQL, on the same cores, with fsync on."""
    if missing_postgres() and not os.environ.get("CI"):
        report("ours, one worker, PostgreSQL", "left out: PostgreSQL is not installed")
        return
    count = CONTRACTS * YEAR
    with private_postgres(fsync=True) as server:
        async with deployed(CONTRACTS, YEAR, LIFECYCLE_DATABASE_URL=server.url) as ours:
            before = await ours.disk()
            rate = count / await ours.seconds_for(list(ours.portfolio.reads(YEAR)))
            assert await ours.bills() == count
            report("ours, one worker, PostgreSQL", f"{rate:,.0f} events/s")
            report("  disk a billed month", f"{(await ours.disk() - before) / count:,.0f} B")


async def newest_first():
    """A year of reads in one file, through `publish`."""
    seconds = []
    for order in (1, -1):
        async with deployed(CONTRACTS // 2, YEAR) as ours:
            events = list(ours.portfolio.reads(YEAR))[::order]
            seconds.append(await ours.seconds_for_file(events))
            assert await ours.bills() == len(events)
            assert await query(ours.store, "SELECT DISTINCT action FROM bill_revisions") == [
                ("issued",)
            ]
    figure = f"{seconds[0]:.1f} s, {seconds[1]:.1f} s; {seconds[1] / seconds[0]:.2f}×"
    report("a file in date order, and newest first", figure)


async def cost_of_an_event(ours, months):
    """Microseconds: the mean over months, each published and finished by itself."""
    seconds = [await ours.seconds_for(list(ours.portfolio.reads())) for _ in range(months)]
    return 1e6 * statistics.mean(seconds) / ours.portfolio.contracts


async def portfolio_size():
    """The cost of an event, and the worker's memory, at ten times the contracts."""
    costs = []
    for contracts in (CONTRACTS, 10 * CONTRACTS):
        async with deployed(contracts, 3) as ours:
            costs.append(await cost_of_an_event(ours, 3))
            figure = f"{costs[-1]:.0f} µs; worker peak {ours.peak_megabytes()}"
            report(f"an event at {contracts:,} contracts", figure)
    report("  ratio", f"{costs[1] / costs[0]:.2f}×")


async def repricing_seconds(ours, month, turn):
    """With every entry on disk."""
    await compact(ours.store, hot_days=0)
    fields = {"id": f"again-{turn}", "lng": 70_000 + 1000 * turn, "confirmed": True}
    again = json.loads(list(portfolio.prices(month))[-1]) | fields
    seconds = await ours.seconds_for([json.dumps(again)])
    totals = await monthly_totals(ours.store, Filter(again["bill_month"]))
    assert sum(row.corrections for row in totals) == (turn + 1) * ours.portfolio.contracts
    return seconds


async def ten_years():
    """A million bills: what their age costs an event, a repricing, a reader, Redis and the disk.

    A young store takes turns with the old one.
    """
    contracts = OLD_CONTRACTS

    async def compare(label, seconds):
        pairs = [[await seconds(each, turn) for each in (young, ours)] for turn in range(TURNS)]
        costs = (1e6 * statistics.median(each) / contracts for each in zip(*pairs, strict=True))
        ratio = statistics.median(old / new for new, old in pairs)
        report(label, f"{', '.join(f'{cost:.0f} µs' for cost in costs)}; {ratio:.2f}×")

    async with deployed(contracts, 10 * YEAR) as ours:
        async with deployed(contracts, YEAR + TURNS) as young:
            months = {young: YEAR, ours: 7 * YEAR}
            for each, count in months.items():
                await each.seconds_for(each.portfolio.reads(count))
            await compare(
                "repricing a contract's last month, on 1 year and on 7",
                lambda each, turn: repricing_seconds(each, months[each], turn),
            )
            await ours.seconds_for(ours.portfolio.reads(3 * YEAR - TURNS - 1))
            await compare(
                "an event on a 1-year, and a 10-year history",
                lambda each, _: each.seconds_for(list(each.portfolio.reads())),
            )
        await compact(ours.store, hot_days=0)
        await ours.seconds_for(ours.portfolio.reads(1))  # what 35 hot days usually hold
        await report_sizes(ours, contracts * 10 * YEAR)
        report_reading(ours, "2020-06")


async def report_sizes(ours, bills):
    assert sum(row.bills for row in await monthly_totals(ours.store, Filter())) == bills
    before = ours.memory()
    messages = ours.client.xtrim(keys.OUTBOX, maxlen=0, approximate=False)
    report("Redis memory an outbox message", f"{(before - ours.memory()) / messages:,.0f} B")
    hot = ours.memory()
    await compact(ours.store, hot_days=0)
    each = ((used - ours.empty) / ours.portfolio.contracts for used in (hot, ours.memory()))
    figure = ", ".join(f"{size:,.0f} B" for size in each)
    report("Redis a contract: with its last month, and without", figure)
    report("disk a billed month, everything counted", f"{await ours.disk() / bills:,.0f} B")


def report_reading(ours, month):
    contracts = [f"/v1/contracts/C{n:08}" for n in range(min(500, ours.portfolio.contracts))]
    pages = {
        "a month by total": f"month={month}&sort=-total",
        "a plan and a range of yen, by total": "plan=general&amount_from=4000&sort=total",
        "a range of days, by day": f"date_from={month}-05&date_to={month}-20&sort=-end",
        "a customer by total": "customer=K00000042&sort=-total",
        "a month by usage": f"month={month}&sort=-usage",
        "a month by total, counted and summed": f"month={month}&sort=-total&count=true",
        "a plan by usage, over all months": "plan=general&sort=-usage",
    }
    show, replay, *paged = latency.over_http(
        ours,
        [contracts, [f"{path}/history" for path in contracts]]
        + [[f"/v1/bills?{asked}"] * 10 for asked in pages.values()],
    )
    figure = f"{latency.p99(show):.1f} ms, {latency.p99(replay):.1f} ms"
    report("show, and replay, from disk over HTTP, p99", figure)
    for label, seconds in zip(pages, paged, strict=True):
        report(f"a page: {label}", f"{1000 * statistics.median(seconds):.1f} ms")


async def mistakes():
    slips.slips(report, HOUSEHOLDS)


async def waiting():
    """Publish to visible bill at a steady rate, and the start of the command."""
    async with deployed(CONTRACTS, 1) as ours:
        wait = latency.publish_to_bill(ours.client, list(ours.portfolio.reads()), 500)
    report("publish to visible bill at 500 events/s, p99", f"{wait:.1f} ms")
    report("lifecycle --help, median", f"{latency.help_seconds():.2f} s")


async def million():
    """One month's billing for 1,000,000 contracts, and that month's end. Not run by default."""
    count = 70 if TINY else 1_000_000
    async with deployed(count, 1) as ours:
        before = ours.memory()
        seconds = await ours.seconds_for(list(ours.portfolio.reads()))
        assert await ours.bills() == count
        report(f"{count:,} bills, one worker", f"{seconds:.0f} s; {count / seconds:,.0f} events/s")
        report(
            "Redis memory after signups, and after billing",
            f"{before / 1e9:.2f} GB, {ours.memory() / 1e9:.2f} GB",
        )
        report("worker peak", ours.peak_megabytes())
        report_reading(ours, "2014-02")
        report_month_end(ours)


def main():
    headline = [through_a_worker, from_a_file, month_end]
    usual = [*headline, a_year_at_once, postgresql, newest_first, portfolio_size, ten_years]
    usual += [waiting, mistakes]
    parts = {part.__name__: [part] for part in (*usual, million)} | {"headline": headline}
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--tiny", action="store_true", help="only check that the parts run")
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    configure_logging("warning")
    collect_less_often()  # as every command does; the peer runs here and gains from it too
    report(
        "machine",
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}",
    )
    for part in [part for name in names for part in parts[name]] or usual:
        started = time.perf_counter()
        if iscoroutinefunction(part):
            asyncio.run(part())
        else:
            part()
        report(f"({part.__name__} took)", f"{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
