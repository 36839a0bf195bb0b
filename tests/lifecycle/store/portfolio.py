"""Three contracts with eight months each. Every bill of C-1 is 30 m³ and 5,754 yen."""

from datetime import date

from handlers import clock
from lifecycle.dates import add_months, in_japan
from projections.audit.sealing import check_seal, make_seal
from projections.audit.verifying import verify
from projections.history.explaining import explain_contract
from projections.history.known_history import load_past
from projections.history.replay import replay
from projections.lists.exports import EXPORTS, export_rows
from projections.lists.listings import Filter
from tests.support.events import AP, prices, read, signup

CODES = ["GIFT-0001", "GIFT-0002", "GIFT-0003"]


def monthly(number, contract="C-1", usage=30, **fields):
    day = add_months(date(2025, 1, 10), number)
    return read(str(day), 1000 + usage * number, contract=contract, **fields)


PORTFOLIO = [
    *(prices(f"2025-{month:02}") for month in range(2, 13)),
    signup("2025-01-11", customer="K-1"),
    signup("2025-01-10", AP, contract="C-2", customer="K-2"),
    signup("2025-01-11", contract="a{b}c", customer="K-1"),
    *(monthly(n) for n in range(1, 9)),
    *(monthly(n, "C-2") for n in range(1, 9)),
    *(monthly(n, "a{b}c", usage=40) for n in range(1, 9)),
]


async def answers(store):
    """All that a reader can learn, but for the order of contracts in the journal's export."""
    found = {name: [row async for row in export_rows(store, name, Filter())] for name in EXPORTS}
    found["journal"].sort(key=lambda row: (row["journal"], row["contract"] or "", row["entry"]))
    for contract in ("C-1", "C-2", "a{b}c"):
        past = await load_past(store, contract)
        found[contract] = replay(past), explain_contract(past)
    return found


async def sealed(store):
    return await make_seal(store, in_japan(clock.now()))


async def findings(store, seal=None):
    report = await verify(store)
    if seal:
        await check_seal(store, seal, report, None)
    return [(finding.contract, finding.problem) for finding in report.findings]
