"""Commands that take files of events: `publish` stores them, and `simulate` only bills them."""

from contextlib import closing
from datetime import date
from functools import partial
from pathlib import Path

from handlers import clock
from handlers.cli.acting import UNSIGNED, Acting, act, has_terminal
from handlers.cli.display import show_contract
from handlers.cli.effects import in_words, show_plan, show_problems, summary
from handlers.cli.inputs import (
    AS_DETECTED,
    EventType,
    SkipInvalid,
    TableOptions,
    event_rows,
    name_bad_row,
    read_tariff,
)
from handlers.cli.output import complain, print_json, print_line, progress_bar, say, warn
from handlers.cli.running import AsJson, connected
from handlers.files import Row
from handlers.streams.second_process import SecondProcess
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.changing import figures_of
from handlers.usecases.publishing.publish_now import Published, PublishNow, Reviewed, import_id
from handlers.usecases.publishing.review import FileReview, Publication
from handlers.usecases.publishing.sending import check_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.supply_points import matched
from handlers.usecases.publishing.uploads import file_name
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import Event
from lifecycle.interface.limits import LAST_DAY
from lifecycle.interface.refusals import refuse_slips
from lifecycle.reference import shipped_reference
from lifecycle.store.store import Store
from lifecycle.tariffs.loading import parse_tariff
from lifecycle.wording import Sentence
from projections.contracts.simulation import Simulation
from projections.follower.health import health
from projections.reference.prices import PricesView, why_unused


async def publish(
    *files: str,
    wait: bool = False,
    replace: bool = False,
    checked: bool = False,
    skip_invalid: SkipInvalid = False,
    event_type: EventType = None,
    table: TableOptions = AS_DETECTED,
    acting: Acting = UNSIGNED,
) -> int:
    """Send events into the streams. If any row is bad, nothing is sent.

    Args:
        files: JSON Lines, JSON, CSV, TSV or xlsx. With none, or -, standard input.
        wait: Return once the events are applied, running the handlers here if need be.
        replace: Retract the events that rows contradict, and restore rows that were retracted.
        checked: Publish reads even though most of their bills would be for 0 m³.
    """
    name = ", ".join(file_name(file) for file in files if file != "-")[:128] or "standard input"
    acting = acting.with_default_reason(Sentence("stored.import.sent"))
    async with connected() as store:
        rows = event_rows(files, await store.reference.current(), event_type, table)
        with Spool() as spool, closing(SecondProcess()) as second:
            with progress_bar("Checking", None) as show:

                def advance(count: int) -> None:
                    show(count)
                    if wait and not acting.dry_run:
                        second.count(count)

                await check_rows(store, rows, spool, name_bad_row, advance, warn=warn)
            if spool.bad and not (skip_invalid or acting.dry_run):
                return _refuse(spool, as_json=acting.as_json)
            origin = await import_id(store, name, spool, acting.signature.who)
            asks = has_terminal() and not (acting.yes or acting.as_json)
            change = PublishNow(
                Publication(id=origin, name=name, spool=spool, on_bad=_RowNamer()),
                replace=replace,
                checked=checked,
                preview=acting.dry_run or asks or acting.fingerprint is not None,
                wait=wait,
                progress=progress_bar,
            )
            plan, published = await act(store, change, acting, show=partial(_show, spool, acting))
            if published is None:
                return _report_trial(spool, plan, as_json=acting.as_json)
            return await _report(store, change, plan, published, as_json=acting.as_json)


class _RowNamer:
    """Names each bad row once, though every preview and then the sending finds it."""

    def __init__(self) -> None:
        self._named: set[str] = set()

    def __call__(self, row: Row) -> None:
        if row.place not in self._named:
            self._named.add(row.place)
            name_bad_row(row)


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


def _counts(spool: Spool, review: FileReview) -> tuple[int, int]:
    """How many rows are valid and how many are bad, by the preview."""
    refused = review.trial.refused if review.trial else 0
    return spool.valid - refused, spool.bad + refused


def _show(spool: Spool, acting: Acting, plan: Plan[Reviewed]) -> None:
    if acting.dry_run:
        valid, bad = _counts(spool, plan.work.review)
        print_line(f"{valid} valid, {bad} rejected; nothing was published (dry run)")
    if plan.work.review.trial:
        show_plan(plan)
        return
    # With no preview, standard output is only the counts.
    for row in (row for table in plan.tables for row in table.rows):
        values = in_words(row["new_values"])
        if row["old_values"]:
            values += f", but the store has {in_words(row['old_values'])}"
        warn(
            f"{row['place']}: {row['mend']}: {row['contract']} {row['type']} {row['date']} {values}"
        )
    for note in plan.notes:
        warn(str(note))


def _findings(review: FileReview) -> dict[str, object]:
    """What a program is told of the rows that contradict the store, and of a doubt."""
    found = {"mends": review.counts, "first_mends": review.first_mends, "doubt": review.doubt}
    return {name: value for name, value in found.items() if value}


def _report_trial(spool: Spool, plan: Plan[Reviewed], *, as_json: bool) -> int:
    review = plan.work.review
    valid, bad = _counts(spool, review)
    _warn_of(plan.effect.prices)
    if as_json:
        effect = {"effect": plan.effect, **figures_of(plan)} if review.trial else {"effect": None}
        print_json({**_unsent(valid, bad), **effect, **_findings(review)})
    return int(bad > 0)


async def _report(
    store: Store, change: PublishNow, plan: Plan[Reviewed], published: Published, *, as_json: bool
) -> int:
    sent, effect, review = published.sent, published.effect, plan.work.review
    counts = {"accepted": sent.accepted, "duplicate": sent.duplicate, "rejected": sent.rejected}
    _warn_of(sent.prices)
    if sent.waiting:
        warn(f"events of {sent.waiting:,} contracts are stored, but wait for the database")
    if change.wait and effect is None:
        warn("the database cannot be asked, so what came of the events is not shown")
    if not change.wait and (sent.accepted or review.replaced) and await _nobody_works(store):
        warn("no worker is running, so the events wait; start one, or publish with --wait")
    if as_json:
        more = {"unused_prices": sent.prices, "effect": effect, "mended_letters": sent.mended}
        given = {name: value for name, value in more.items() if value}
        print_json({**counts, **given, **_findings(review)})
    else:
        print_line(", ".join(f"{count} {status}" for status, count in counts.items()))
        if sent.mended:
            print_line(f"{sent.mended:,} rows that were rejected before have left the queue")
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
    table: TableOptions = AS_DETECTED,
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
    rows = event_rows(files, reference, event_type, table)
    async for chunk in matched(rows, reference, None, warn=warn):
        for row in chunk:
            if error := _add(simulation, row):
                complain(f"{row.place}: {error}")
                bad += 1
                continue
            valid += 1
            if not early and row.event and (why := _slip(row.event, today)):
                early = f"{row.place}: {why}"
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
    """Add a row, or say why it is bad. A simulation may look ahead, so no date is too late."""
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
        refuse_slips(event, today)
    except InvalidEventError as error:
        return str(error)
    return None
