"""Writes this format's samples: python -m tests.handlers.maintenance.make_sample

The files stand for data that a release has stored. Once one has, never write them again: make
new ones for a new format, and keep these readable.
"""

import asyncio
import json
import tarfile
from contextlib import suppress
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from handlers import clock
from handlers.logs import configure_logging
from handlers.maintenance.compacting import compact
from handlers.samples import load_samples
from handlers.settings import Settings
from handlers.streams.admission import submit
from handlers.usecases.changes.changing import AwaitingApprovalError
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.changes.signature import Signature
from handlers.usecases.closing import CloseMonth
from handlers.usecases.codes import reveal_code
from handlers.usecases.moving_in.going_live import DeclareLive
from handlers.usecases.moving_in.settling import Settle
from handlers.usecases.queue import corrections
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.usecases.queue.corrections import Confirm
from handlers.usecases.reconciling.levelling import CrmBill
from handlers.usecases.reconciling.reconcile import Reconcile
from handlers.usecases.reference.prices import RejectPrices
from handlers.usecases.reference.tariffs import PublishTariff
from handlers.usecases.reference.withdrawing import WithdrawTariff
from handlers.usecases.webhooks import add_webhook
from handlers.wiring import open_store
from lifecycle.dates import in_japan
from lifecycle.journal.records import FORMAT_VERSION
from lifecycle.store.backup.writing import back_up
from lifecycle.store.redis import keys
from lifecycle.store.redis.tokens import StoredToken, Tokens
from projections.audit.sealing import make_seal
from projections.queue.items import QueueFilter
from tests.faults.load import views
from tests.faults.rig import CODE_KEY
from tests.support.changes import make
from tests.support.events import AP, as_bytes, event, prices, publish, read, signup, stored
from tests.support.paths import DATA

CLERK = Signature("clerk", "for the sample")
ECO_DISCOUNT = """
[[discounts]]
name = "エコ割"
assumed = "Invented for the sample."
option = "eco"
percent = "3"
"""


def sample(version, ending):
    return DATA / "stored" / f"format-{version}{ending}"


def of(contract, *events):
    return [{**fields, "contract": contract} for fields in events]


async def other_events(store):
    await publish(
        store,
        *of(
            "X-1",
            signup("2025-02-11", "tokyo-gas-area"),
            event("meter_exchange", "2025-02-20", old_reading=1010, new_reading=0),
            event("service_fee", "2025-02-21") | {"kind": "payment_slip"},
            read("2025-03-10", 20),
            event("supply_suspension", "2025-03-15", resumed_on="2025-03-20"),
            event("plan_change", "2025-04-01", plan="earth-gas-tokyo"),
            read("2025-04-10", 45),
            read("2025-05-10", 70),
            event("retraction", "2025-05-12", retracts="meter_read-2025-05-10"),
            read("2025-09-10", 150),
        ),
    )
    undo = event("retraction", "2025-09-12", retracts="meter_read-2025-09-10")
    await publish(store, *of("X-1", undo))
    await make(store, Confirm("SAMPLE-7", None), CLERK)
    await publish(store, prices("2025-06", id="corrected-prices", subsidy_per_m3="1.5"))


async def doubts(store):
    """Prices that wait and are rejected, a contract that moved in, an alert, and a closed month."""
    await publish(store, prices("2025-07", id="mistyped", lng=900_000))
    await make(store, RejectPrices("mistyped"), CLERK)
    await publish(store, prices("2025-07", id="waiting", lng=9000))
    moved_in = signup("2025-02-11", billed_through="2025-03-10")
    reads = read("2025-03-10", 1030), read("2025-04-10", 1060), read("2025-05-10", 1260)
    await publish(store, *of("X-6", moved_in, *reads))
    await make(store, ActOnQueue("acknowledge", QueueFilter(contract="X-6")), CLERK)
    await make(store, CloseMonth("2025-04"), CLERK)


async def options_and_credits(store):
    """A plan with an option, a version that is withdrawn, and money given back."""
    general = (await store.reference.current()).sources["general", date(2022, 11, 1)].text
    text = general.replace('id = "general"', 'id = "eco"') + ECO_DISCOUNT
    await make(store, PublishTariff(text), CLERK)
    await make(store, PublishTariff(text.replace("2022-11-01", "2025-05-01")), CLERK)
    asked = event("option_change", "2025-02-20", option="eco")
    reads = read("2025-03-10", 1030), read("2025-04-10", 1060)
    credit = event("credit", "2025-05-20", amount=500, reason="late visit")
    await publish(store, *of("X-7", signup("2025-02-11", "eco"), asked, *reads, credit))
    await make(store, WithdrawTariff("eco", date(2025, 5, 1)), CLERK)


async def after_going_live(store):
    """A settled seam, a CRM that holds a lost bill, and a change that waits for approval."""
    await make(store, DeclareLive(), CLERK)
    undo = event("retraction", "2025-06-01", retracts="meter_read-2025-03-10")
    await publish(store, *of("X-6", undo, read("2025-03-11", 1030)))
    await make(store, Settle("X-6"), CLERK)
    await make(store, Reconcile([CrmBill("X-7", "X-7-20250411", 1, 5754)]), CLERK)
    await make(store, SetPolicy(on=True), CLERK)
    with suppress(AwaitingApprovalError):
        await make(store, CloseMonth("2025-05"), CLERK)


async def codes(store, settings):
    for contract in ("X-2", "X-3"):
        await publish(store, *of(contract, signup("2025-05-10", AP)))
        ref = (await stored(store, contract))["prime_codes"][0]["ref"]
        await reveal_code(store, settings, ref, CLERK)
        undo = event("retraction", "2025-05-20", retracts="signup-2025-05-10")
        await publish(store, *of(contract, undo))
    await corrections.write_off_code(store, "X-3", ref, CLERK)


async def parked(store):
    """A late event finds its journal damaged. The damage is then undone."""
    await publish(store, *of("X-4", signup("2025-03-11"), read("2025-05-10", 1060)))
    journal = store.partition_of("X-4").keys.journal("X-4")
    record = await store.server.call("LINDEX", journal, 0)
    await store.server.call("LSET", journal, 0, record + b"!")
    await publish(store, *of("X-4", read("2025-04-10", 1030)))
    await store.server.call("LSET", journal, 0, record)


async def loose_ends(store):
    await submit(store, [b"\xff not JSON"], "crm")
    await corrections.dismiss_dead_letter(
        store, (await store.dead_letters.page(None, 1))[0].id, CLERK
    )
    await Tokens(store.server).add(StoredToken("crm", "publisher", "0" * 64, clock.now(), "clerk"))
    await submit(store, as_bytes(of("X-5", signup())), "crm")
    (waiting,) = as_bytes(of("X-5", read("2025-06-10", 1030)))
    await store.server.call("XADD", keys.INBOX, "*", "event", waiting)


async def fill(store, settings):
    await load_samples(store, settings)
    await other_events(store)
    await compact(store, hot_days=0)  # so that histories lie on both sides
    await doubts(store)
    await options_and_credits(store)
    await after_going_live(store)
    await codes(store, settings)
    await parked(store)
    await add_webhook(store, settings, "https://crm.example/gas", CLERK)
    await loose_ends(store)


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


async def main(home):
    settings = Settings(home=home, partitions=4, code_key=CODE_KEY)
    async with open_store(settings) as store:
        with sample(FORMAT_VERSION, ".backup").open("xb") as file:
            await fill(store, settings)
            await back_up(store, file, clock.now())
        seal = await make_seal(store, in_japan(clock.now()))
        sample(FORMAT_VERSION, ".seal.json").write_bytes(msgspec.json.encode(seal) + b"\n")
        lines = (json.dumps(view, ensure_ascii=False) for view in (await views(store)).values())
        sample(FORMAT_VERSION, ".views.jsonl").write_text("\n".join(lines) + "\n", "utf-8")
    with tarfile.open(sample(FORMAT_VERSION, "-home.tar.gz"), "x:gz") as archive:
        for name in ("data/appendonlydir", "history.sqlite3"):
            archive.add(home / name, f"home/{name}", filter=anonymous)


if __name__ == "__main__":
    configure_logging("warning")
    with TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder)))
