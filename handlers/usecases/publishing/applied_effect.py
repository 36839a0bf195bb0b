"""What came of a publish, once it is applied."""

from collections import defaultdict
from collections.abc import Container, Sequence
from datetime import date
from itertools import chain

import msgspec

from handlers import clock
from handlers.usecases.changes.effects import Effect, Step
from handlers.usecases.publishing.spool import Rows
from lifecycle.batching import batched
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.views import ProblemView
from lifecycle.store.concurrency import finish_all
from lifecycle.store.store import Store
from projections.contracts.revisions import problems_of, revisions_since, sum_plain_bills
from projections.follower.following import caught_up
from projections.queue.alerts import open_alerts

_CONTRACTS_AT_ONCE = 1000


async def result_of(store: Store, spool: Rows, since: Sequence[int], effect: Effect) -> Effect:
    """Add to `effect` the bills, problems and alerts that came of the rows.

    `since` is each partition's clock before sending. The problems of resent events count too.
    """
    await caught_up(store)
    prices = {row.event.id for row in spool.prices if row.event}
    named: set[str] = set()
    for rows in spool.batches():
        events = (row.event for row in rows if row.event and not isinstance(row.event, FuelPrices))
        sent = {(event.contract, event.id) for event in events}
        contracts = sorted({contract for contract, _ in sent})
        named.update(contracts if prices else ())
        await finish_all(
            [
                _add_own_bills(store, effect, contracts, since),
                _add_problems_and_alerts(store, effect, contracts, since, sent),
            ]
        )
    for partition, start in zip(store.partitions, since, strict=True) if prices else ():
        after, end = start, (await partition.state()).clock
        while after < end:
            changed, last = await partition.changed_after(after, _CONTRACTS_AT_ONCE)
            others = [contract for contract in changed if contract not in named]
            named.update(others)
            _add_bills(effect, await _steps(store, others, since, prices))
            after = last or end
    return effect


async def _add_own_bills(
    store: Store, effect: Effect, contracts: list[str], since: Sequence[int]
) -> None:
    """Add the bills of the rows' own contracts. The database sums the ordinary ones."""
    for some in batched(contracts, _CONTRACTS_AT_ONCE):
        plain, others = await sum_plain_bills(store.database, some, since, effect.least_example)
        for each in plain:
            effect.add_issued(each.bill_month, each.bills, each.yen)
        _add_bills(effect, await _steps(store, others, since, None))


async def _add_problems_and_alerts(
    store: Store,
    effect: Effect,
    contracts: list[str],
    since: Sequence[int],
    sent: Container[tuple[str, str | None]],
) -> None:
    """Add those that are about the events `sent`, given by contract and id, or their bills."""
    for contract, event, day, *why in await problems_of(store.database, contracts):
        if (contract, event) in sent:
            effect.add_problem(ProblemView(contract, event, date.fromisoformat(day), *why))
    alerts = await open_alerts(store, contracts, clock.today())
    changed = await _steps(store, list(alerts), since, None)
    for alert in chain.from_iterable(alerts.values()):
        is_own = (alert.contract, alert.event) in sent or alert.bill in changed[alert.contract]
        if is_own or not (alert.event or alert.bill):
            effect.add_alert(alert.code)


async def _steps(
    store: Store, contracts: list[str], since: Sequence[int], causes: Container[str] | None
) -> dict[str, dict[str, list[Step]]]:
    """Find the new decisions on these contracts' bills, by contract and then by bill."""
    bills: dict[str, dict[str, list[Step]]] = defaultdict(lambda: defaultdict(list))
    for row in await revisions_since(store.database, contracts, since):
        if causes is None or row.caused_by in causes:
            held_for = msgspec.json.decode(row.held_for) if row.held_for else ()
            step = Step(row.action, row.difference, row.total, row.bill_month, held_for, row.usage)
            bills[row.contract][row.bill].append(step)
    return bills


def _add_bills(effect: Effect, bills: dict[str, dict[str, list[Step]]]) -> None:
    for contract, steps in bills.items():
        if effect.add_contract(contract, steps):
            effect.contracts += 1
