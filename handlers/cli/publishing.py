"""`publish` and `simulate`."""

from datetime import date
from pathlib import Path

from handlers import clock
from handlers.cli.display import show_contract
from handlers.cli.effects import show_forecast, show_problems, summary
from handlers.cli.inputs import (
    Column,
    Encoding,
    EventType,
    SkipInvalid,
    event_rows,
    read_tariff,
    warn,
)
from handlers.cli.output import complain, print_json, print_line, progress_bar, say
from handlers.cli.running import AsJson, By, actor, connected
from handlers.files import Row
from handlers.usecases.publishing.sending import check_rows, preview_rows, send_rows, wait_for_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.supply_points import matched
from lifecycle.errors import DatabaseUnavailableError, InvalidEventError
from lifecycle.interface.events import Event
from lifecycle.interface.limits import LAST_DAY
from lifecycle.interface.refusals import refuse_inadmissible
from lifecycle.reference import shipped_reference
from lifecycle.store.store import Store
from lifecycle.tariffs.loading import parse_tariff
from projections.contracts.simulation import Simulation
from projections.follower.health import health
from projections.reference.prices import PricesView, why_unused


async def publish(
    *files: str,
    wait: bool = False,
    dry_run: bool = False,
    skip_invalid: SkipInvalid = False,
    event_type: EventType = None,
    encoding: Encoding = None,
    column: Column = (),
    by: By = None,
    as_json: AsJson = False,
) -> int:
    """Send events into the streams. If any row is bad, nothing is sent.

    Args:
        files: JSON Lines, JSON, CSV, TSV or xlsx. With none, or -, standard input.
        wait: Return once the events are applied, running the handlers here if need be.
        dry_run: Only check the files, and show the bills and yen that they would change.
    """
    async with connected() as store:
        rows = event_rows(files, await store.reference.current(), event_type, encoding, column)
        with Spool() as spool:
            with progress_bar("Checking", None) as advance:
                await check_rows(store, rows, spool, _name_row, advance, warn=warn)
            if dry_run:
                return await _try(store, spool, as_json=as_json)
            if spool.bad and not skip_invalid:
                return _refuse(spool, as_json=as_json)
            return await _send(store, spool, actor(by), wait=wait, as_json=as_json)


def _name_row(row: Row) -> None:
    complain(f"{row.place}: {row.error}")


def _unsent(valid: int, bad: int) -> dict[str, object]:
    return {"accepted": 0, "duplicate": 0, "rejected": bad, "valid": valid}


def _refuse(spool: Spool, *, as_json: bool) -> int:
    if as_json:
        print_json(_unsent(spool.valid, spool.bad))
    else:
        print_line(f"0 accepted, 0 duplicate, {spool.bad} rejected")
        complain(f"Nothing was published. {_advice(spool.valid)}")
    return 1


def _advice(valid: int) -> str:
    return "Mend these rows, or use --skip-invalid for the rest." if valid else "Mend these rows."


async def _try(store: Store, spool: Spool, *, as_json: bool) -> int:
    valid, bad = spool.valid, spool.bad

    def refused(row: Row) -> None:
        nonlocal valid, bad
        valid, bad = valid - 1, bad + 1
        _name_row(row)

    try:
        with progress_bar("Trying", valid + bad) as advance:
            effect = await preview_rows(store, spool, refused, advance)
        _warn_of(effect.prices)
    except DatabaseUnavailableError as error:
        effect = None
        warn(f"what it would change is not known: {error}")
    if as_json:
        print_json({**_unsent(valid, bad), "effect": effect})
    else:
        print_line(f"{valid} valid, {bad} rejected; nothing was published (dry run)")
        if effect:
            show_forecast(effect)
    return int(bad > 0)


async def _send(store: Store, spool: Spool, who: str, *, wait: bool, as_json: bool) -> int:
    with progress_bar("Publishing", spool.valid + spool.bad) as advance:
        sent = await send_rows(store, spool, who, _name_row, advance)
    counts = {"accepted": sent.accepted, "duplicate": sent.duplicate, "rejected": sent.rejected}
    effect = await wait_for_rows(store, spool, sent) if wait else None
    _warn_of(sent.prices)
    if sent.waiting:
        warn(f"events of {sent.waiting:,} contracts are stored, but wait for the database")
    if wait and effect is None:
        warn("the database cannot be asked, so what came of the events is not shown")
    if not wait and sent.accepted and await _nobody_works(store):
        warn("no worker is running, so the events wait; start one, or publish with --wait")
    if as_json:
        more = {"unused_prices": sent.prices, "effect": effect}
        print_json({**counts, **{name: value for name, value in more.items() if value}})
    else:
        print_line(", ".join(f"{count} {status}" for status, count in counts.items()))
        if effect:
            print_line(summary(effect))
            show_problems(effect)
    return int(sent.rejected > 0)


def _warn_of(unused: list[PricesView]) -> None:
    for view in unused:
        warn(f"{why_unused(view)}; see `lifecycle prices`")


async def _nobody_works(store: Store) -> bool:
    return len((await health(store, clock.now())).unowned) > len(store.partitions)


async def simulate(
    *files: str,
    tariff: tuple[Path, ...] = (),
    skip_invalid: SkipInvalid = False,
    event_type: EventType = None,
    encoding: Encoding = None,
    column: Column = (),
    as_json: AsJson = False,
) -> int:
    """Apply the same rules with no server, and store nothing.

    Args:
        files: JSON Lines, JSON, CSV, TSV or xlsx. With none, or -, standard input.
        tariff: A tariff file to use beside the shipped ones. May be repeated.
    """
    reference = shipped_reference()
    for version in map(read_tariff, tariff):
        reference.check_fits(parse_tariff(version.text))
        reference = reference.plus([version])
    simulation, valid, bad = Simulation(reference), 0, 0
    today = clock.today()
    early: str | None = None
    rows = event_rows(files, reference, event_type, encoding, column)
    async for chunk in matched(rows, reference, None, warn=warn):
        for row in chunk:
            if error := _add(simulation, row):
                complain(f"{row.place}: {error}")
            elif not early and row.event and (why := _slip(row.event, today)):
                early = f"{row.place}: {why}"
            valid, bad = valid + (not error), bad + bool(error)
    if bad and not skip_invalid:
        complain(f"{bad} rejected. {_advice(valid)}")
        return 1
    for name, doubt in simulation.price_warnings():
        warn(f"prices {name} are used here, but would wait for approval: {doubt.message}")
    if early:
        warn(f"{early}; it is used here, but `publish` would reject it")
    for view in simulation.views():
        if as_json:
            print_json(view)
        else:
            show_contract(view, reference)
            say()
    return int(bad > 0)


def _add(simulation: Simulation, row: Row) -> str | None:
    """A simulation may look ahead, so no date is too late for it."""
    if row.event is None:
        return row.error
    if slip := _slip(row.event, LAST_DAY):
        return slip
    try:
        simulation.add(row.event)
    except InvalidEventError as error:
        return str(error)
    return None


def _slip(event: Event, today: date) -> str | None:
    try:
        refuse_inadmissible(event, today)
    except InvalidEventError as error:
        return str(error)
    return None
