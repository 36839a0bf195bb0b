"""Every kind of change. One that is listed here is on the command line, the API and the console."""

from collections.abc import Mapping
from typing import Any, get_args

import msgspec

from handlers.usecases.changes.change import Change
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.closing import CloseMonth
from handlers.usecases.entries.crediting import ForgoBackBill
from handlers.usecases.entries.estimating import EstimateUnread
from handlers.usecases.entries.manual_entries import OperatorEntry
from handlers.usecases.moving_in.going_live import DeclareLive
from handlers.usecases.moving_in.settling import Settle, SettleAll
from handlers.usecases.publishing.publish_upload import PublishUpload
from handlers.usecases.publishing.undoing import UndoBulk, UndoImport
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.usecases.queue.corrections import Confirm, Retract, RetryDeadLetter
from handlers.usecases.queue.keeping import Keep
from handlers.usecases.reconciling.reconcile import Reconcile
from handlers.usecases.reference.prices import ApprovePrices, RejectPrices, SetPriceLimits
from handlers.usecases.reference.tariffs import PublishTariff
from handlers.usecases.reference.upgrading import AdoptUpgrade
from handlers.usecases.reference.withdrawing import WithdrawTariff
from handlers.usecases.statements.issuer import SetIssuer
from handlers.validating import validated

AnyChange = (
    OperatorEntry
    | ActOnQueue
    | PublishUpload
    | UndoImport
    | UndoBulk
    | Keep
    | Retract
    | Confirm
    | RetryDeadLetter
    | ApprovePrices
    | RejectPrices
    | SetPriceLimits
    | PublishTariff
    | WithdrawTariff
    | AdoptUpgrade
    | DeclareLive
    | Settle
    | SettleAll
    | SetPolicy
    | CloseMonth
    | ForgoBackBill
    | EstimateUnread
    | SetIssuer
    | Reconcile
)

CHANGE_TYPES: dict[str, type[Change[Any, Any]]] = {
    change.kind(): change for change in get_args(AnyChange)
}


def change_from(fields: Mapping[str, Any]) -> Change[Any, Any]:
    """The change that these fields describe. Numbers, days and flags may be given as text."""
    change: Change[Any, Any] = validated(lambda: msgspec.convert(fields, AnyChange, strict=False))
    return change
