"""The public Python surface, as a CRM uses it."""

import pickle
import subprocess
import sys
from asyncio import to_thread
from datetime import date, datetime
from decimal import Decimal
from itertools import islice
from typing import get_args

import pytest
from faststream.redis import RedisBroker, StreamSub
from faststream.specification import AsyncAPI

import lifecycle
from handlers.usecases.codes import import_codes
from handlers.web.api import events
from lifecycle import (
    BillIssued,
    Client,
    Event,
    FuelPrices,
    InvalidEventError,
    LifecycleError,
    Message,
    MeterRead,
    NotFoundError,
    PrimeCodeIssued,
    RejectedError,
    UnavailableError,
    outbox_decoder,
    parse_message,
)
from tests.handlers.web.support import JUNE
from tests.handlers.webhooks.support import until
from tests.support.events import AP, prices, publish, read, signup


@pytest.fixture
def crm(site):
    with Client(site.url, site.tokens["publisher"] + "\n") as client:
        yield client


def test_every_event_and_message_type_is_public():
    types = {*get_args(Event), *get_args(Message)}
    assert types - {getattr(lifecycle, name) for name in lifecycle.__all__} == set()


def test_the_package_loads_nothing_heavy_and_hides_no_module_of_a_program(tmp_path):
    (tmp_path / "handlers").mkdir()  # with no __init__.py, so that Python finds ours first
    (tmp_path / "handlers/settings.py").write_text("OWNER = 'the CRM'")
    script = (
        "import sys, lifecycle\n"
        "heavy = 'handlers projections httpx redis faststream pydantic_core holidays'.split()\n"
        "print([name for name in heavy if name in sys.modules])\n"
        "from handlers.settings import OWNER; print(OWNER)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.stdout.decode().splitlines() == ["[]", "the CRM"], run.stderr


@pytest.mark.parametrize("contract", ["東京/1 ?#%", ".."])
async def test_publishing_and_reading_back(crm, contract):
    june = FuelPrices(
        id="p", bill_month="2025-06", lng=90000, lpg=95000, subsidy_per_m3=Decimal(10)
    )
    reading = MeterRead(id="r", contract=contract, date=date(2025, 6, 10), reading=1030)
    receipts = await to_thread(crm.publish, june, [signup(contract=contract), reading], wait=True)
    ((cursor, message),) = [
        item for item in await to_thread(list, crm.outbox()) if isinstance(item[1], BillIssued)
    ]

    assert [receipt.status for receipt in receipts] == ["accepted"] * 3
    assert (message.total, message.bill.unit_price) == (5754 - 10 * 30, Decimal("147.73"))
    assert receipts[2].outcome.bills == (await to_thread(crm.contract, contract)).bills
    assert message not in [later for _, later in await to_thread(list, crm.outbox(cursor))]


async def test_a_long_list_goes_in_batches_that_the_service_takes(crm):
    many = [read("2025-06-10", 1, contract=f"C-{n}") for n in range(1001)]
    large = [read("2025-06-10", 1, contract=f"L-{n}", note="あ" * 2000) for n in range(360)]
    receipts = await to_thread(crm.publish, iter(many + large))
    assert [r.contract for r in receipts] == [event["contract"] for event in many + large]


async def test_a_slip_is_raised_and_never_passed_over(crm):
    timed = MeterRead(id="r", contract="C-1", date=datetime(2025, 6, 10, 9), reading=1)  # noqa: DTZ001
    with pytest.raises(InvalidEventError, match="event r: date: "):
        await to_thread(crm.publish, signup(), timed)
    with pytest.raises(RejectedError, match="signup-2025-05-11 was rejected") as raised:
        await to_thread(crm.publish, signup(), signup(reading=5), JUNE[0])
    receipts = pickle.loads(pickle.dumps(raised.value)).receipts
    assert [receipt.status for receipt in receipts] == ["accepted", "rejected", "accepted"]
    with pytest.raises(NotFoundError):
        await to_thread(crm.contract, "nobody")


async def test_prices_that_wait_for_approval_do_not_pass_for_applied(crm):
    with pytest.warns(UserWarning, match="prices-2025-07 for 2025-07 wait for approval"):
        sent = await to_thread(crm.publish, JUNE[0], prices("2025-07", lng=900_000), wait=True)
    assert [(r.outcome.state, bool(r.warning)) for r in sent] == [("applied", 0), ("waiting", 1)]


async def test_a_wrong_url_or_token_says_so(site):
    with pytest.raises(LifecycleError, match="lifecycle serve"):
        Client("redis://127.0.0.1", "token")
    with Client(site.url, "lct_old") as client, pytest.raises(LifecycleError, match="revoked"):
        await to_thread(client.publish, signup())


async def test_an_outage_is_tried_again_and_then_raised(crm, monkeypatch):
    outages, submit = iter([False] + [True] * 7), events.submit

    async def failing(*args, **options):
        receipts = await submit(*args, **options)
        if next(outages, False):
            raise UnavailableError("the answer is lost")
        return receipts

    monkeypatch.setattr("lifecycle.interface.client._PAUSES", (0,) * 4)
    monkeypatch.setattr(events, "submit", failing)
    await to_thread(crm.publish, JUNE[0])
    with pytest.raises(UnavailableError):
        await to_thread(crm.publish, signup())
    assert [receipt.status for receipt in await to_thread(crm.publish, signup())] == ["duplicate"]


async def test_a_code_is_fetched_by_its_message(crm, worker, store, settings):
    await import_codes(store, settings, ["GIFT-0001-ABCD"], "test")
    await to_thread(crm.publish, signup(plan=AP))
    issued = (m for _, m in crm.outbox(follow=True) if isinstance(m, PrimeCodeIssued))
    (message,) = await to_thread(list, islice(issued, 1))
    assert await to_thread(crm.prime_code, message.ref) == "GIFT-0001-ABCD"


def test_an_unknown_message_is_an_error_that_says_what_to_do():
    with pytest.raises(LifecycleError, match=r"'bill_paid'.*upgrade"):
        parse_message('{"type": "bill_paid", "id": "1"}')


@pytest.mark.filterwarnings("ignore:Overwrite channel handler")
async def test_faststream_takes_batches_and_gets_back_what_a_handler_dropped(store, settings):
    broker, batches, attempts = RedisBroker(settings.redis_url, logger=None), [], []
    group = {"group": "crm", "consumer": "crm-1", "polling_interval": 10}

    @broker.subscriber(stream=StreamSub("lifecycle:outbox", **group), decoder=outbox_decoder)
    @broker.subscriber(
        stream=StreamSub("lifecycle:outbox", min_idle_time=50, **group), decoder=outbox_decoder
    )
    async def fail_once(message: Message) -> None:
        attempts.append(message)
        assert attempts.count(message) > 1

    in_batches = StreamSub("lifecycle:outbox", batch=True, last_id="0", polling_interval=10)

    @broker.subscriber(stream=in_batches, decoder=outbox_decoder)
    async def collect(messages: list[Message]) -> None:
        batches.extend(messages)

    async with broker:
        await broker.start()
        await publish(store, *JUNE)
        bill = await until(lambda: next((m for m in batches if isinstance(m, BillIssued)), None))
        await until(lambda: attempts.count(bill) == 2)
    assert "BillIssued" in AsyncAPI(broker).to_specification().to_json()
