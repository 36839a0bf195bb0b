"""An issued bill is never edited. At 90,000 and 95,000, `general` is 1,023 + 157.73 a m³."""

from handlers.streams import repricing
from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.streams.batch import BatchLimits
from handlers.streams.open_contract import OpenContract
from handlers.streams.partition_consumer import PartitionConsumer
from projections.audit.verifying import verify
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.support.events import AP, as_bytes, event, outbox, prices, publish, read, signup, stored

JUNE = [prices("2025-06"), prices("2025-07"), signup(), read("2025-06-10", 1030)]
# 80,473 rounds to 80,470; 23,200 × 0.000891 = 20.67; 1,023 + 148.82 × 30 = 5,487
CHEAPER = prices("2025-06", id="cheaper", lng=80000, lpg=85000)


async def money(store):
    found = await outbox(store, "bill_issued", "bill_corrected", "bill_withdrawn")
    return [(m["type"], m["revision"], m["difference"], m["caused_by"]) for m in found]


def retraction(target):
    return event("retraction", "2025-09-01", id=f"undo-{target}", retracts=target)


async def test_corrected_prices_give_a_revision_with_its_difference_and_cause(store):
    await publish(store, *JUNE)
    await publish(store, CHEAPER)

    assert (await money(store))[1:] == [("bill_corrected", 2, -267, "cheaper")]
    (bill,) = (await stored(store))["bills"]
    assert (bill["id"], bill["revision"], bill["total"]) == ("C-1-20250511", 2, 5487)


async def test_each_month_corrected_at_once_names_its_own_prices(store):
    await publish(store, *JUNE, read("2025-07-10", 1060))
    await publish(store, CHEAPER, {**CHEAPER, "id": "july", "bill_month": "2025-07"})
    assert [cause for *_, cause in (await money(store))[2:]] == ["cheaper", "july"]


async def test_a_correction_that_omits_the_subsidy_keeps_it(store):
    await publish(store, prices("2025-06", subsidy_per_m3=10), *JUNE[2:])
    await publish(store, CHEAPER)
    assert (await stored(store))["bills"][0]["total"] == 5487 - 300


async def test_prices_that_change_no_figure_give_no_revision(store):
    await publish(store, *JUNE)
    await publish(store, prices("2025-06", id="same", lng=90001))
    assert len(await money(store)) == 1


async def test_late_prices_issue_the_held_bill_as_its_first_revision(store):
    await publish(store, *JUNE[2:])
    await publish(store, JUNE[0])
    assert [m["type"] for m in await outbox(store)] == ["bill_held", "bill_issued"]
    assert await money(store) == [("bill_issued", 1, 5754, "prices-2025-06")]


async def test_a_retracted_read_withdraws_its_bill_and_the_next_read_revises_it(store):
    await publish(store, *JUNE, retraction("meter_read-2025-06-10"))
    assert (await stored(store))["bills"] == []
    await publish(store, read("2025-06-10", 1040, id="again"))

    assert await money(store) == [
        ("bill_issued", 1, 5754, "meter_read-2025-06-10"),
        ("bill_withdrawn", 1, -5754, "undo-meter_read-2025-06-10"),
        ("bill_corrected", 2, 7332, "again"),
    ]
    (totals,) = await monthly_totals(store, Filter())
    assert (totals.bills, totals.usage, totals.total, totals.tax_included) == (1, 40, 7332, 666)
    assert (totals.corrections, totals.corrections_total) == (2, 7332 - 5754)


async def test_a_backdated_move_out_takes_back_the_later_bill_first(store):
    await publish(store, *JUNE, read("2025-07-10", 1060))
    await publish(store, event("move_out", "2025-06-09", reading=1029, reason="switch"))

    cause = "move_out-2025-06-09"  # 30 days, so a whole month: 1,023 + 157.73 × 29 = 5,597
    assert (await money(store))[2:] == [
        ("bill_withdrawn", 1, -5754, cause),
        ("bill_corrected", 2, 5597 - 5754, cause),
    ]


async def test_an_issued_bill_that_becomes_doubtful_is_withdrawn_and_held(store):
    await publish(store, *JUNE, read("2025-07-10", 1060), retraction("meter_read-2025-06-10"))

    assert [bill["held_because"] for bill in (await stored(store))["bills"]] == ["long_period"]
    assert sum(difference for _, _, difference, _ in await money(store)) == 0


async def test_a_termination_fee_is_announced_once_and_withdrawn_with_its_move_out(store):
    leaving = event("move_out", "2025-06-01", reading=1010, reason="cancellation")
    await publish(store, JUNE[0], signup("2025-05-10", AP), leaving)
    await publish(store, CHEAPER)
    await publish(store, retraction(leaving["id"]))

    found = await outbox(store, "termination_fee_charged", "termination_fee_withdrawn")
    assert [(m["type"], m["fee"]) for m in found] == [
        ("termination_fee_charged", 2400),
        ("termination_fee_withdrawn", 2400),
    ]


async def test_a_sweep_goes_by_pages_resumes_and_reads_only_the_affected(store, monkeypatch):
    partition = store.partitions[0]
    names = [name for n in range(80) if store.partition_of(name := f"C-{n}") is partition][:8]
    names.sort()
    july = [signup("2025-06-11"), read("2025-07-10", 1030)]
    await publish(store, *JUNE[:2], *({**e, "contract": c} for c in names[:5] for e in JUNE[2:]))
    await publish(store, *({**e, "contract": c} for c in names[5:] for e in july))
    opened, load = [], OpenContract.__init__
    monkeypatch.setattr(repricing, "PAGE", 2)
    monkeypatch.setattr(OpenContract, "__init__", lambda *a: opened.append(a[1]) or load(*a))

    await submit(store, as_bytes([CHEAPER]), "test")
    first_owner = PartitionConsumer(store, partition, BatchLimits())
    async with first_owner.leased():
        await first_owner.tend()
    assert len(await outbox(store, "bill_corrected")) == 2
    await apply_all(store)

    assert sorted(opened) == sorted(names[:5])
    assert len(await outbox(store, "bill_corrected")) == 5
    assert (await verify(store)).findings == []
