"""Which clause and which assumptions stand behind one line of an explanation."""

from msgspec import Struct

from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.section import Section


class Source(Struct, frozen=True):
    clause: str | None = None
    assumptions: tuple[Section, ...] = ()
    word: str | None = None  # what the document calls the figure


UNCITED = Source()


def cite(tariff: Tariff, line: str, section: Section | None, table: str = "") -> Source:
    """The file's entry for `line.case`, or else for `line`, or else the whole of `section`."""
    entry = tariff.lines.get(line, tariff.lines.get(line.partition(".")[0]))
    if entry is None:
        return Source(section.clause, (section,)) if section else UNCITED
    if isinstance(entry, str):
        return Source(entry)
    sections = tariff.sections()
    assumptions = tuple(sections[name] for name in entry.assumes if name in sections)
    return Source(entry.tables.get(table, entry.clause), assumptions, entry.word)
