import asyncio

import pytest

from handlers.jobs import housekeeping
from handlers.usecases.changes.changing import carry_out
from handlers.usecases.changes.signature import Signature
from handlers.usecases.code_files import check_code_file, import_code_file
from handlers.usecases.publishing import sending, upload_work, uploads
from handlers.usecases.publishing.publish_upload import PublishUpload
from handlers.usecases.publishing.uploads import (
    get_upload,
    recent_uploads,
    start_upload,
)
from handlers.wiring import open_store
from lifecycle.errors import InvalidEventError, RefusedError
from lifecycle.store.redis.uploads import Uploads
from tests.support.events import AP, outbox, prices, publish, signup, stored

CLERK = Signature("clerk", "June's reads")
READS = "contract,date,reading\nC-1,2025-06-10,1030\nC-2,2025-06-10,1030\n"


@pytest.fixture
async def customers(store):
    await publish(store, prices("2025-06"), signup(), signup(contract="C-2"))


async def send_upload(store, upload, signature, **options):
    return (await carry_out(store, PublishUpload(upload, **options), signature)).result


async def idle(look):
    for _ in range(3000):
        if not (upload := await look()).busy:
            return upload
        await asyncio.sleep(0.01)
    pytest.fail("the upload never finished")


async def settled(store, upload):
    return await idle(lambda: get_upload(store, upload.id))


async def checked(store, text, key="k"):
    upload = await start_upload(store, "C:\\検針\\june.csv", text.encode(), "clerk", key)
    return await settled(store, upload)


async def test_a_file_is_previewed_and_then_published_once(store, settings, customers):
    first, second = await asyncio.gather(checked(store, READS), checked(store, READS))
    assert (first.id, first.stage, first.name, first.rows) == (second.id, "ready", "june.csv", 2)
    assert (first.preview.issued, first.preview.difference) == (2, 2 * 5754)
    assert await outbox(store, "bill_issued") == []

    async with open_store(settings) as other_process:
        clicks = [send_upload(at, first.id, CLERK) for at in (store, other_process)]
        await asyncio.gather(*clicks)
        done = await settled(other_process, first)

    assert (done.stage, done.outcome.accepted, done.outcome.effect.issued) == ("done", 2, 2)
    assert await send_upload(store, first.id, CLERK) == await checked(store, READS) == done
    assert len(await outbox(store, "bill_issued")) == 2
    await store.actions.refresh()
    assert [(e.actor, e.item.action, e.item.subject) for e in store.actions.entries] == [
        ("clerk", "upload_file", "june.csv")
    ]
    assert await Uploads(store.server).file(first.id) is None


async def test_bad_rows_are_named_and_left_out_only_when_asked(store, customers):
    upload = await checked(store, READS.replace("C-1,2025-06-10", "C-1,2025-06-31"))
    assert [row.place for row in upload.bad_rows] == ["june.csv, line 2"]
    with pytest.raises(RefusedError, match="1 rows are bad"):
        await send_upload(store, upload.id, CLERK)
    done = await settled(store, await send_upload(store, upload.id, CLERK, skip_invalid=True))
    assert (done.outcome.accepted, done.outcome.rejected, done.rejected) == (1, 1, 1)


async def test_a_file_that_cannot_be_read_fails_and_is_not_kept(store):
    upload = await checked(store, "%PDF-1.7")
    assert (upload.stage, "is a PDF" in upload.error) == ("failed", True)
    with pytest.raises(RefusedError):
        await send_upload(store, upload.id, CLERK)
    with pytest.raises(InvalidEventError, match="the limit is 33,554,432"):
        await start_upload(store, "big", bytes(uploads.MAX_UPLOAD_BYTES + 1), "clerk", "k")


async def test_another_process_finishes_a_file_whose_process_died(
    store, settings, client, customers, monkeypatch
):
    upload, sent = await checked(store, READS), asyncio.Event()

    async def hang(*_):
        sent.set()
        await asyncio.Future()

    async def listed():
        return (await recent_uploads(store))[0]

    async with open_store(settings) as dying:
        with monkeypatch.context() as patch:
            patch.setattr(sending, "wait_for_rows", hang)
            await send_upload(dying, upload.id, CLERK)
            await sent.wait()
        upload_work._running[dying, upload.id].cancel()
    client.delete(Uploads(store.server).lease(upload.id).key)  # as when it runs out

    monkeypatch.setattr(housekeeping, "_UPLOADS_SECONDS", 0.01)
    stop = asyncio.Event()
    job = asyncio.create_task(housekeeping.resume_uploads(store, settings, stop))
    done = await idle(listed)
    stop.set()
    await job
    assert (done.stage, done.outcome.effect.issued) == ("done", 2)
    assert len(await outbox(store, "bill_issued")) == 2


async def test_files_that_nobody_publishes_make_way(store, customers, monkeypatch):
    monkeypatch.setattr(uploads, "_MOST_WAITING", 2)
    first, *_ = [await checked(store, READS, key) for key in "abc"]
    assert [u.stage for u in await recent_uploads(store)] == ["ready", "ready", "failed"]
    assert await Uploads(store.server).file(first.id) is None
    assert (await checked(store, READS, "a")).stage == "ready"


async def test_codes_are_counted_before_they_are_imported(store, settings):
    await publish(store, signup(plan=AP))
    data = b"code\nAAAA-111111-AAAA\nBBBB-222222-BBBB\nAAAA-111111-AAAA\nno\n"
    file = await check_code_file(store, settings, "codes.csv", data)
    assert (file.new, file.duplicates, file.owed, len(file.bad_rows)) == (2, 1, 1, 1)
    assert ("111111" in repr(file), await store.pool.stock()) == (False, 0)

    added = [(await import_code_file(store, settings, file.ticket, "clerk")).added for _ in "12"]
    assert (added, (await stored(store))["prime_codes"][0]["status"]) == ([2, 0], "issued")
    with pytest.raises(InvalidEventError, match="damaged"):
        await import_code_file(store, settings, file.ticket[:-8], "clerk")
