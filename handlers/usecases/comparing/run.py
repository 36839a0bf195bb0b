"""Runs a comparison. Both sides' bills go to a temporary file, to be read by contract."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator

from msgspec import Struct

from handlers.files.readers.bills import BillRow
from handlers.usecases.comparing.causes import Cause, cause_of
from handlers.usecases.comparing.months import Billed, Months, add, agree, billed_by_us, differing
from handlers.usecases.comparing.report import (
    BilledTwice,
    Comparison,
    Difference,
    Group,
    Kind,
    Mending,
    Suggestion,
)
from handlers.usecases.comparing.trials import Case, Trial, promising
from lifecycle.batching import batched
from lifecycle.interface.views import BillView
from lifecycle.reference import Reference
from lifecycle.store.scratch import Scratch, open_scratch
from lifecycle.store.store import Store
from projections.contracts.tables import incomplete_contracts
from projections.follower.following import caught_up
from projections.history.known_history import load_pasts
from projections.lists.listings import Filter
from projections.lists.queries import every

_CHUNK = 2000
_CONTRACTS_AT_ONCE = 200
_EXAMPLES = 5
_MOST_LISTED = 1000
_SAMPLE = 40  # contracts of each sort, on which all the settings are tried

_GroupKey = tuple[Kind, Cause, str | None]


class _Contract(Struct, array_like=True):
    """Their bills, and the group of each month that differs."""

    theirs: Months
    groups: dict[str, _GroupKey]


def _ignore(_: object) -> None:
    return None


async def compare_bills(
    store: Store,
    rows: Iterable[BillRow],
    on_bad: Callable[[BillRow], None] = _ignore,
    on_difference: Callable[[Difference], None] = _ignore,
    advance: Callable[[int], None] = _ignore,
) -> Comparison:
    """Compare every bill of the months that the rows name. `advance` is given counts of bills."""
    with open_scratch(Billed) as bills, open_scratch(_Contract) as unsettled:
        run = _Run(store, await store.reference.current(), advance)
        run.take_theirs(rows, bills, on_bad)
        await run.take_ours(bills)
        unsettled.add(run.compare(bills, on_difference))
        await run.try_settings(unsettled)
    return run.finish()


class _Run:
    """One comparison, step by step in the order of these methods."""

    def __init__(self, store: Store, reference: Reference, advance: Callable[[int], None]) -> None:
        self._store = store
        self._reference = reference
        self._advance = advance
        self._result = Comparison()
        self._months: set[str] = set()
        self._incomplete: set[str] = set()
        self._groups: dict[_GroupKey, Group] = {}
        self._sample: dict[str, _Contract] = {}
        self._sampled: Counter[object] = Counter()

    def take_theirs(
        self, rows: Iterable[BillRow], bills: Scratch[Billed], on_bad: Callable[[BillRow], None]
    ) -> None:
        """Store the file's bills, and report each row that is none."""
        for chunk in batched(rows, _CHUNK):
            stated = [(row.place, row.bill) for row in chunk if row.bill]
            self._months.update(bill.bill_month for _, bill in stated)
            bills.add((b.contract, Billed(b.bill_month, b.figures, place=at)) for at, b in stated)
            for row in chunk:
                if row.bill is None:
                    self._result.rejected += 1
                    on_bad(row)
            self._advance(len(chunk))

    async def take_ours(self, bills: Scratch[Billed]) -> None:
        """Store our bills for the months that the file names."""
        chunk: list[tuple[str, Billed]] = []
        for month in sorted(self._months):
            async for view in every(self._store, "bills", Filter(month=month)):
                assert isinstance(view, BillView)
                if not view.credit_reason:  # a credit is no part of a month's bill for gas
                    chunk.append((view.contract, billed_by_us(view)))
                if len(chunk) == _CHUNK:
                    bills.add(chunk)
                    self._advance(len(chunk))
                    chunk = []
        bills.add(chunk)
        self._incomplete.update(await incomplete_contracts(await caught_up(self._store)))

    def compare(
        self, bills: Scratch[Billed], on_difference: Callable[[Difference], None]
    ) -> Iterator[tuple[str, _Contract]]:
        """Count every bill, and give the contracts in which some differ."""
        for contract, sides in bills.groups():
            ours: Months = {}
            found = _Contract({}, {})
            for billed in sides:
                add(ours if billed.plan else found.theirs, billed)
            for month in sorted(ours.keys() | found.theirs.keys()):
                own, stated = ours.get(month), found.theirs.get(month)
                if not agree(own, stated):
                    difference = self._difference(contract, month, ours, found.theirs)
                    found.groups[month] = self._count(difference)
                    on_difference(difference)
                elif stated:
                    self._result.matched.count(stated.figures.total, stated.figures.total)
                if own and own.issued_here and stated and stated.figures.total:
                    self._count_twice(contract, own, stated)
                self._offer(contract, found, own, found.groups.get(month))
            if found.groups:
                yield contract, found

    def _count_twice(self, contract: str, own: Billed, stated: Billed) -> None:
        ours, theirs = own.figures.total, stated.figures.total
        self._result.issued_here_too.count(ours, theirs)
        if len(listed := self._result.first_issued_here_too) < _MOST_LISTED:
            listed.append(BilledTwice(contract, own.month, ours=ours, theirs=theirs))

    def _difference(self, contract: str, month: str, ours: Months, theirs: Months) -> Difference:
        own, stated = ours.get(month), theirs.get(month)
        figures = {}
        if own and stated and not own.held:
            for field in differing(own.figures, stated.figures):
                figures[field] = getattr(own.figures, field), getattr(stated.figures, field)
        our_total = own.figures.total if own and not own.held else None
        their_total = stated.figures.total if stated else None
        kind: Kind = "only_ours" if own else "only_theirs"
        return Difference(
            contract=contract,
            bill_month=month,
            kind="different" if own and stated else kind,
            cause=cause_of(month, ours, theirs, self._reference),
            plan=own.plan if own else None,
            ours=our_total,
            theirs=their_total,
            difference=(their_total or 0) - (our_total or 0),
            figures=figures,
            place=stated.place if stated else None,
        )

    def _count(self, found: Difference) -> _GroupKey:
        """Add a difference to the totals and to its group, and return that group's key."""
        key = found.kind, found.cause, found.plan
        if key not in self._groups:
            self._groups[key] = Group(kind=found.kind, cause=found.cause, plan=found.plan)
        group = self._groups[key]
        for tally in (group, getattr(self._result, found.kind)):
            tally.count(found.ours or 0, found.theirs or 0)
        if len(group.examples) < _EXAMPLES:
            group.examples.append(found)
        return key

    def _offer(
        self, contract: str, found: _Contract, own: Billed | None, group: _GroupKey | None
    ) -> None:
        """Add a contract to the sample, if that has few bills of its sort, matching or not."""
        sort = group, own and own.plan, own and own.prorated
        if self._sampled[sort] < _SAMPLE and contract not in self._sample:
            self._sampled[sort] += 1
            self._sample[contract] = found

    async def try_settings(self, unsettled: Scratch[_Contract]) -> None:
        """Choose settings on the sample, then count what they mend among all that differ."""
        if not self._groups:
            return
        sample = [case async for case, _ in self._cases(self._sample.items())]
        trials: list[tuple[Trial, Suggestion]] = []
        for plan in sorted({plan for case in sample if case.wrong for plan in case.plans}):
            cases = [case for case in sample if plan in case.plans]
            matching = sum(len(case.theirs.keys() - case.wrong) for case in cases)
            for trial in promising(cases, plan):
                suggestion = Suggestion(
                    plan=plan,
                    settings=dict(trial.changes),
                    breaks=trial.broken,
                    matching_tried=matching,
                )
                trials.append((trial, suggestion))
        self._result.suggestions = [suggestion for _, suggestion in trials]
        async for case, groups in self._cases(unsettled.items() if trials else ()):
            for trial, suggestion in trials:
                if suggestion.plan in case.plans:
                    still_wrong = case.wrong_in(case.billed(trial.reference))
                    for month in groups.keys() - still_wrong:
                        _count_mended(suggestion, self._groups[groups[month]])
            self._advance(len(groups))

    async def _cases(
        self, contracts: Iterable[tuple[str, _Contract]]
    ) -> AsyncIterator[tuple[Case, dict[str, _GroupKey]]]:
        for some in map(dict, batched(contracts, _CONTRACTS_AT_ONCE)):
            pasts = await load_pasts(self._store, list(some), skip_gaps=True)
            self._incomplete.update(pasts.gaps)
            for contract, past in pasts.items():
                found = some[contract]
                case = Case(
                    contract=contract,
                    events=past.events,
                    theirs=found.theirs,
                    months=self._months,
                    reference=self._reference,
                )
                yield case, found.groups

    def finish(self) -> Comparison:
        result = self._result
        result.months = sorted(self._months)
        result.incomplete = sorted(self._incomplete)
        result.groups = sorted(self._groups.values(), key=lambda group: -group.bills)
        result.suggestions.sort(key=lambda suggestion: -suggestion.mends)
        for group in result.groups:
            group.mended_by.sort(key=lambda mending: -mending.mends)
        return result


def _count_mended(suggestion: Suggestion, group: Group) -> None:
    """Count one bill of `group` that the suggestion's settings mend."""
    suggestion.mends += 1
    for mending in group.mended_by:
        if (mending.plan, mending.settings) == (suggestion.plan, suggestion.settings):
            mending.mends += 1
            return
    group.mended_by.append(Mending(suggestion.plan, suggestion.settings, mends=1))
