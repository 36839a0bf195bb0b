"""From a CRM's list of all its bills to the change that names only those that may differ."""

import asyncio
from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

import msgspec

from handlers.files import ReadOptions, TableKind, TableRow, on_disk, read_table
from handlers.streams.applying import apply_all
from handlers.usecases.reconciling.levelling import CrmBill
from handlers.usecases.reconciling.reconcile import Reconcile
from lifecycle.errors import InvalidEventError, LifecycleError
from lifecycle.interface.limits import checked_month
from lifecycle.store.store import Store
from lifecycle.wording import Sentence, Text
from projections.contracts.charged import charged_bills, withdrawn_bills

MAX_CRM_FILE_BYTES = 32 * 1024 * 1024  # over HTTP

_CRM_BILLS = TableKind(required=CrmBill.__struct_fields__)
_FAULTS_NAMED = 10


async def reconcile_from(
    store: Store, path: Path, from_month: str | None = None, **options: Unpack[ReadOptions]
) -> Reconcile:
    """Compare the file with our bills. With `from_month`, earlier ones need not be in it."""
    first_month = checked_month(from_month) if from_month else ""
    rows = read_table(path, _CRM_BILLS, **options)
    try:
        held = await asyncio.to_thread(_checked, rows)
    except LifecycleError as error:  # the sender's fault, not the service's
        raise InvalidEventError(error.sentence, "file") from None
    await apply_all(store)
    for contract, bill in await withdrawn_bills(store, first_month):
        held.setdefault((contract, bill), CrmBill(contract, bill, revision=0, total=0))
    async for ours in charged_bills(store):
        key = ours.contract, ours.id
        if key not in held:
            if ours.bill_month >= first_month:
                held[key] = CrmBill(ours.contract, ours.id, revision=0, total=0)
        elif (held[key].revision, held[key].total) == (ours.revision, ours.total):
            del held[key]
    return Reconcile(bills=[held[key] for key in sorted(held)], file=options.get("name"))


async def reconcile_from_upload(
    store: Store, data: bytes, from_month: str | None = None, **options: Unpack[ReadOptions]
) -> Reconcile:
    """`reconcile_from`, for a file that came over HTTP."""
    with on_disk(data) as path:
        return await reconcile_from(store, path, from_month, **options)


def _checked(rows: Iterable[TableRow]) -> dict[tuple[str, str], CrmBill]:
    """The bills by contract and id. A bad row refuses the file: its bill would be sent again."""
    held: dict[tuple[str, str], CrmBill] = {}
    faults: list[Sentence] = []
    for place, values, error in rows:
        fault: Text | None = error
        if fault is None:
            fault = _add(held, values)
        if fault is not None:
            faults.append(Sentence("reconcile.row", place=place, fault=fault))
    if faults:
        named = faults[:_FAULTS_NAMED]
        raise LifecycleError(Sentence("reconcile.bad_rows", n=len(faults), faults=named))
    return held


def _add(held: dict[tuple[str, str], CrmBill], values: dict[str, object]) -> Sentence | None:
    """Add a row, or say what is wrong with it."""
    try:
        bill = msgspec.convert(values, CrmBill)
    except msgspec.ValidationError:
        return Sentence("reconcile.out_of_range")
    if bill.name and bill.total and not bill.revision:
        return Sentence("reconcile.no_revision")
    if held.setdefault((bill.contract, bill.bill), bill) != bill:
        return Sentence("reconcile.twice", bill=bill.bill)
    return None
