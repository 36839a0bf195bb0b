"""Notices a file of old readings under a new date, which would bill nearly everyone for 0 m³."""

from collections.abc import Callable, Sequence
from operator import attrgetter

from msgspec import Struct

from handlers.settings import Settings
from lifecycle.interface.events import ContractEvent, MeterRead, Signup
from lifecycle.pricing.period import Period
from lifecycle.store.store import Store
from projections.contracts.meters import MeterState, count_last_used

_date = attrgetter("date")


class FileDoubt(Struct, frozen=True):
    """Of the `bills` that a file's reads make, so many are for 0 m³ after real usage."""

    bills: int
    without_usage: int


class StaleReads:
    """Counts the bills that a file's reads make, contract by contract."""

    def __init__(self) -> None:
        self._bills = 0
        self._stopped = 0  # for 0 m³ after real usage
        self._unmoved: list[str] = []  # contracts at 0 m³, whose last bill is in the store

    def add_rows(self, events: list[ContractEvent], meter: MeterState | None) -> None:
        """Count the reads that follow on from where the store has the contract's meter."""
        if meter and meter.first_day:
            reading, after = meter.reading, meter.last_read_on or meter.first_day
            billed_through = meter.billed_through or ""
        elif signup := next((event for event in events if isinstance(event, Signup)), None):
            reading, after = signup.reading, str(signup.date)
            billed_through = str(signup.billed_through or "")
        else:
            return
        had_usage: bool | None = None  # only the store knows, before the first of these
        for read in sorted(events, key=_date):
            if not isinstance(read, MeterRead) or (day := read.date.isoformat()) <= after:
                continue
            if day > billed_through:
                self._bills += 1
                if read.reading == reading and had_usage is None:
                    self._unmoved.append(read.contract)
                elif read.reading == reading and had_usage:
                    self._stopped += 1
            had_usage, reading, after = read.reading != reading, read.reading, day

    def add_periods(self, periods: Sequence[Period], is_new: Callable[[str], bool]) -> None:
        """Count the periods of a whole history that the file's events close."""
        had_usage = False
        for period in periods:
            if period.days and not period.historical and is_new(period.events[-1]):
                self._bills += 1
                if period.usage == 0 and had_usage:
                    self._stopped += 1
            had_usage = bool(period.usage) if period.days else had_usage

    async def doubt(self, store: Store) -> FileDoubt | None:
        """The counts, if the file is doubtful."""
        settings = Settings.from_environment()
        allowed = self._bills * settings.doubtful_file_percent // 100
        at_most = self._stopped + len(self._unmoved)
        if self._bills < settings.doubtful_file_bills or at_most <= allowed:
            return None
        stopped = self._stopped + await count_last_used(store.database, self._unmoved)
        return FileDoubt(self._bills, stopped) if stopped > allowed else None
