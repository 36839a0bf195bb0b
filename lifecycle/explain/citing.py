"""Which clause and which assumptions stand behind one line of an explanation."""

from msgspec import Struct

from lifecycle.pricing.gas import GasCharge
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.section import Section


class Source(Struct, frozen=True):
    """Where a figure comes from: a clause, and the sections whose assumptions bear on it."""

    clause: str | None = None
    assumptions: tuple[Section, ...] = ()
    word: str | None = None  # what the document calls the figure


UNCITED = Source()


def cite(tariff: Tariff, line: str, section: Section | None, table: str = "") -> Source:
    """Find a line's source: its entry in `[lines]`, or else the whole of `section`.

    `line` may name a case, as in `table.prorated`. An entry for the case comes first.
    """
    entry = tariff.lines.get(line, tariff.lines.get(line.partition(".")[0]))
    if entry is None:
        return Source(section.clause, (section,)) if section else UNCITED
    if isinstance(entry, str):
        return Source(entry)
    sections = tariff.sections()
    assumptions = tuple(sections[name] for name in entry.assumes if name in sections)
    return Source(entry.tables.get(table, entry.clause), assumptions, entry.word)


def cite_price(gas: GasCharge, line: str, section: Section) -> Source:
    """Find the source of a step in the gas charge, which proration or a season may change."""
    tariff, share = gas.tariff, gas.proration
    table = "" if gas.season else gas.table.name  # `[lines]` names no season's tables
    if share and share.basis == "suspension":
        return cite(tariff, f"{line}.suspended", tariff.suspension, table)
    if share:
        return cite(tariff, f"{line}.prorated", tariff.proration, table)
    if section is tariff.rates:
        return cite_rates(gas, line)
    return cite(tariff, line, section, table)


def cite_rates(gas: GasCharge, line: str) -> Source:
    """Find the source of a figure that is read from the rate table."""
    rates = gas.tariff.rates
    if gas.season is None:
        return cite(gas.tariff, line, rates, gas.table.name)
    section = gas.season if gas.season.names_source else rates
    return Source(section.clause, (section,))
