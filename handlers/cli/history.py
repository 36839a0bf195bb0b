"""`replay`, `explain` and `quote`. None of them stores anything."""

from typing import Annotated

from cyclopts import Parameter, validators

from handlers import clock
from handlers.cli.display import show_bills, show_contract, show_explanation
from handlers.cli.inputs import event_rows
from handlers.cli.output import print_json, print_table, say
from handlers.cli.running import AsJson, Day, connected
from lifecycle.errors import InvalidEventError, RefusedError
from lifecycle.explain.corrections import reference_reason
from lifecycle.explain.lines import Words
from lifecycle.interface.events import MAX_READING, Event, MoveOutReason
from lifecycle.reference import Reference
from lifecycle.wording import Language, Sentence
from projections.history import quotes
from projections.history import replay as replaying
from projections.history.explaining import explain_bill, explain_contract
from projections.history.known_history import KnownHistory, load_past
from projections.history.workings import senders_of

Lang = Annotated[Language, Parameter(name="--lang", help="The language.")]


def _is_time(_: object, text: str | None) -> None:
    if text is not None:
        clock.parse_instant(text)


KnownAt = Annotated[
    str | None,
    Parameter(validator=_is_time, help="As known at this time: ISO 8601, Japan's by default."),
]


async def _history(contract: str, known_at: str | None = None) -> KnownHistory:
    async with connected() as store:
        return await load_past(store, contract, clock.parse_instant(known_at) if known_at else None)


async def replay(
    contract: str,
    /,
    *,
    known_at: KnownAt = None,
    through: Day = None,
    with_files: Annotated[tuple[str, ...], Parameter(name="--with")] = (),
    without: tuple[str, ...] = (),
    language: Lang = "en",
    as_json: AsJson = False,
) -> None:
    """Show each recorded event with what it changed, and the contract that results.

    Args:
        through: As it stood on this business date.
        with_files: Try the events in this file as well.
        without: Try it without the event of this id.
    """
    past = await _history(contract, known_at)
    adding = _events_in(with_files, past.reference)
    result = replaying.replay(
        past, through=through, adding=adding, without=without, language=language
    )
    if as_json:
        print_json(result)
        return
    words, senders = Words(language), senders_of(past)
    for step in result.steps:
        say(f"{step.number:>3} {step.type} {step.id} {step.date or ''}", "bold")
        say(f"recorded {step.recorded_at:%Y-%m-%d %H:%M:%S} JST by {step.actor}", "dim", 4)
        if details := _details(step):
            say(details, "dim", 4)
        if step.type == "repriced" and step.changes:
            for cause in dict.fromkeys(step.fact["prices"].values() or [step.id]):
                say(reference_reason(words, past.reference, cause, senders), "dim", 4)
        for change in step.changes:
            say(f"→ {change.text}", indent=4)
    say()
    show_contract(result.view, past.reference)
    if trial := result.trial:
        print_table("With the change (not stored)", ["~What"], ([c.text] for c in trial.changes))
        say()
        say(f"The customer would owe {trial.difference:+,} yen.", "bold")


def _details(step: replaying.Step) -> str:
    shown = "type", "id", "contract", "date", "prices"
    return ", ".join(f"{k} {v}" for k, v in step.fact.items() if k not in shown and v is not None)


def _events_in(files: tuple[str, ...], reference: Reference) -> list[Event]:
    events = []
    for row in event_rows(files, reference) if files else ():
        if row.event is None:
            raise InvalidEventError(f"{row.place}: {row.error}")
        events.append(row.event)
    return events


async def explain(
    contract: str,
    bill: str | None = None,
    /,
    *,
    revision: int | None = None,
    known_at: KnownAt = None,
    language: Lang = "en",
    as_json: AsJson = False,
) -> None:
    """Explain each figure: formula, inputs, rounding, clause and events.

    A bill also says why it is higher or lower than last month's and last year's.

    Args:
        bill: A bill's id, first day or bill month. Without it: every bill, fallback and fee.
        revision: An earlier revision of that bill.
    """
    past = await _history(contract, known_at)
    if bill is None and revision is not None:
        raise RefusedError("--revision needs a bill")
    found = (
        [explain_bill(past, bill, revision, language)] if bill else explain_contract(past, language)
    )
    if as_json:
        print_json({"contract": contract, "explanations": found})
        return
    for explanation in found:
        show_explanation(explanation, language)
        say()
    if not found:
        say("Nothing has been billed yet.")


async def quote(
    contract: str,
    /,
    *,
    on: Annotated[Day, Parameter(alias="--date")] = None,
    reason: MoveOutReason = "cancellation",
    reading: Annotated[
        int | None, Parameter(validator=validators.Number(gte=0, lte=MAX_READING))
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Price leaving on a day, and this customer's past usage on each plan of their area.

    Args:
        on: The day of leaving; today by default, unless the contract has ended.
        reason: Why the customer would leave.
        reading: The final reading; estimated from the last period by default.
    """
    past = await _history(contract)
    result = quotes.quote(past, on or quotes.default_day(past, clock.today()), reason, reading)
    if as_json:
        print_json(result)
        return
    if result.leaving:
        _show_leaving(result.leaving)
    print_table(
        "Past usage on each plan (gas charges only)",
        ["~Plan", ">Bills", ">Held", ">m³", ">Yen", ">Difference", "~Note"],
        (
            (p.plan, p.bills, p.held, p.usage, p.gas_charge, p.difference, _plan_note(p))
            for p in result.plans
        ),
    )


def _plan_note(plan: quotes.PlanQuote) -> str:
    notes = [f"option {plan.option}"] if plan.option else []
    if plan.current:
        notes.append("current")
    elif plan.needs_electricity:
        notes.append("needs electricity")
    return ", ".join(notes)


def _show_leaving(leaving: quotes.LeavingQuote) -> None:
    why = f" ({leaving.waived_because})" if leaving.waived_because else ""
    say(f"Leaving on {leaving.date} ({leaving.reason})", "bold")
    say(f"期中解約金: {leaving.fee:,} yen{why}")
    if leaving.fee_free_from:
        say(f"First fee-free day of that term: {leaving.fee_free_from}")
    estimated = f" ({' and '.join(leaving.estimated)} estimated)" if leaving.estimated else ""
    show_bills(f"Final bill{estimated}", [leaving.final_bill] if leaving.final_bill else [])
    if leaving.awaits_prices:
        say(str(Sentence("upcoming.prices", month=leaving.awaits_prices)), "yellow")
