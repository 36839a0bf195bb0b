"""Saying what something changed, or would change."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from msgspec import UNSET

from handlers.cli.output import print_line, print_table
from handlers.usecases.changes.change import Plan, Table
from handlers.usecases.changes.effects import Effect
from lifecycle.wording import Phrases, Sentence

_SHOWN = 10


def show_plan(plan: Plan[Any]) -> None:
    """Print a change's preview: its notes and tables, then its bills and yen."""
    for note in plan.notes:
        print_line(str(note))
    for table in plan.tables:
        _show_table(table)
    if plan.moves_money:
        show_forecast(plan.effect)
    if plan.refusal:
        print_line(str(plan.refusal))
    if plan.needs_approval:
        print_line(str(Sentence("changing.needs_approval", because=plan.needs_approval)))


def _show_table(table: Table) -> None:
    english = Phrases("en")
    rows = [[_cell(row.get(name)) for name in table.columns] for row in table.rows]
    headings = []
    for number, name in enumerate(table.columns):
        is_figure = any(isinstance(row[number], int | Decimal) for row in rows)
        headings.append((">" if is_figure else "~") + english.label("field", name))
    print_table(english(table.title), headings, rows)


def _cell(value: object) -> object:
    if value is UNSET:
        return None
    if isinstance(value, dict):
        return in_words(value) or None
    return list(value) if isinstance(value, tuple) else value


def in_words(values: Mapping[str, object]) -> str:
    """An event's values on one line, such as `date 2025-06-10, reading 1030`."""
    return ", ".join(f"{name} {value}" for name, value in values.items())


def summary(effect: Effect) -> str:
    """An effect's counts and yen, on one line."""
    idle = f" ({effect.without_usage:,} for 0 m³)" if effect.without_usage else ""
    parts = [f"{effect.issued:,} bills issued{idle}", f"{effect.corrected:,} corrected"]
    if effect.withdrawn:
        parts.append(f"{effect.withdrawn:,} withdrawn")
    text = f"{', '.join(parts)}, {effect.held:,} held; {effect.difference:+,} yen"
    if effect.increases and effect.decreases:
        text += f" ({effect.increases:+,} and {-effect.decreases:+,})"
    if effect.alerts:
        text += f"; {effect.alerts:,} alerts"
    if effect.back_billed:
        text += f" ({effect.back_billed:,} back_billed)"
    if effect.pending:
        text += f"; {effect.pending:,} changes wait for the next read"
    return text + (f"; {effect.problems:,} events could not apply" if effect.problems else "")


def show_forecast(effect: Effect, *, bills: bool = True) -> None:
    print_line(
        f"It would change {effect.bills:,} bills of {effect.contracts:,} contracts, "
        f"by {effect.difference:+,} yen."
    )
    if effect.bills or effect.problems or effect.alerts or effect.pending:
        print_line(summary(effect))
    if not bills:
        return
    print_table(
        _title("Largest changes", effect.bills),
        ["~Bill", "Month", ">Before", ">After", "~Becomes"],
        (
            (c.bill, c.bill_month, c.before, c.after, [c.action, *c.held_for])
            for c in effect.first_bills[:_SHOWN]
        ),
    )
    if 1 < effect.contracts < effect.bills:
        rows = ((c.contract, f"{c.difference:+,}") for c in effect.first_contracts[:_SHOWN])
        print_table("Contracts that move most", ["~Contract", ">Yen"], rows)
    show_problems(effect)


def show_problems(effect: Effect) -> None:
    print_table(
        _title("Events that cannot apply", effect.problems),
        ["~Contract", "~Event", "Code", "~Why"],
        ((p.contract, p.event, p.code, p.message) for p in effect.first_problems[:_SHOWN]),
    )


def _title(name: str, count: int) -> str:
    return f"{name} ({_SHOWN} of {count:,})" if count > _SHOWN else name
