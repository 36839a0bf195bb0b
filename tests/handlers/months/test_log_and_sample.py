from hashlib import sha256

from handlers import clock
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes
from handlers.usecases.entries.manual_entries import CorrectedReading, PricesEntry
from handlers.usecases.queue.corrections import Retract
from handlers.usecases.tokens import create_token
from projections.audit.action_log import LogFilter, log_page, log_people
from projections.audit.sample import draw_sample
from projections.months import reads
from tests.support.changes import make
from tests.support.events import prices, publish, read, signup
from tests.support.log import read_log
from tests.support.postgres import on_both_databases

pytestmark = on_both_databases


async def test_the_log_has_what_people_did_and_not_what_a_crm_sent(store, settings):
    await publish(store, signup(), read("2025-06-10", 1040), read("2025-07-10", 1070))
    start = clock.now()
    await create_token(store, "sato", "operator", "root")
    await make(store, PricesEntry("p", "2025-06", 90000, 95000), Signature("sato", "published"))
    wrong = "meter_read-2025-06-10"
    await make(store, CorrectedReading("e", "C-1", wrong, 1030), Signature("sato", "misread"))
    await make(store, Retract("C-1", "meter_read-2025-07-10"), Signature("ito", "another meter"))
    await import_codes(store, settings, ["AAAA-111111-AAAA"], "ito")

    log = await read_log(store, since := LogFilter(since=start), 0, 100)
    assert [(e.by, e.kind, e.contract, e.subject, e.reason) for e in reversed(log)] == [
        ("root", "create_token", None, "sato", "role operator"),
        ("sato", "fuel_prices", None, "2025-06", "published"),
        ("sato", "entry", None, "2025-06", "published"),
        ("sato", "retraction", "C-1", wrong, "misread"),
        ("sato", "meter_read", "C-1", "2025-06-10", "misread"),
        ("ito", "retraction", "C-1", "meter_read-2025-07-10", "another meter"),
        ("ito", "import_codes", None, None, "1 codes added"),
    ]
    assert (log[2].details["reading"], log[5].details["lng"]) == (1030, 90000)
    assert (log[4].details["difference"], log[2].details["difference"]) == (7332, 5754 - 7332)
    filters = LogFilter("sato"), LogFilter("ito", "retraction"), LogFilter(contract="C-1")
    assert [len(await read_log(store, wanted, 0, 100)) for wanted in filters] == [4, 1, 3]
    assert {e.by for e in await read_log(store, LogFilter(until=start), 0, 100)} == {"setup"}
    assert await log_people(store) == ["ito", "root", "sato", "setup"]

    first, after = await log_page(store, since, None, 4)
    await create_token(store, "between-pages", "auditor", "root")
    assert await log_page(store, since, after, 4) == (log[len(first) :], None)


async def test_a_sample_is_the_one_that_an_auditor_can_work_out(store, monkeypatch):
    monkeypatch.setattr(reads, "_AT_ONCE", 7)
    contracts = [f"契約-{n}" for n in range(20)]
    await publish(
        store,
        prices("2025-06"),
        *(signup(contract=contract) for contract in [*contracts, "held"]),
        signup(contract="historical", billed_through="2025-06-10"),
        *(read("2025-06-10", 1030, contract=contract) for contract in [*contracts, "historical"]),
        read("2025-06-10", 9000, contract="held"),
    )
    ids = [f"{contract}-20250511" for contract in contracts]
    for seed in ("1", "監査"):
        sample = await draw_sample(store, "2025-06", 5, seed)
        lots = sorted(ids, key=lambda bill: sha256(f"{seed}:{bill}".encode()).hexdigest())
        assert (sample.population, [each.bill.id for each in sample.bills]) == (20, lots[:5])
    assert "5,754 yen" in [line.value for line in sample.bills[0].explanation.lines]
