"""Failures as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus

import structlog
from litestar import Response
from litestar.exceptions import HTTPException, ValidationException
from msgspec import Struct
from msgspec.structs import replace

from handlers.usecases.changes.changing import (
    AwaitingApprovalError,
    Preview,
    StalePreviewError,
    Waiting,
)
from handlers.web.common.access import DeniedError
from handlers.web.common.inputs import MAX_BODY_BYTES
from lifecycle.errors import (
    DatabaseUnavailableError,
    InvalidEventError,
    InvalidTariffError,
    LifecycleError,
    NotFoundError,
    RefusedError,
    UnavailableError,
    refusal,
)
from lifecycle.wording import Sentence, Text

MEDIA_TYPE = "application/problem+json"

_BY_STATUS: dict[int, Text] = {
    404: Sentence("refused.no_page"),
    405: Sentence("refused.method"),
    413: Sentence("refused.body_too_large", limit=MAX_BODY_BYTES),
}

log = structlog.get_logger()


class Problem(Struct, frozen=True, omit_defaults=True):
    """An RFC 9457 problem document. `field` names the field or parameter at fault."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
    preview: Preview | None = None  # the new one, when the effect has changed


class ProblemError(LifecycleError):
    """A failure with the problem document that answers it."""

    def __init__(self, status: int, detail: Text, field: str | None = None) -> None:
        super().__init__(detail)
        self.problem = Problem("about:blank", HTTPStatus(status).phrase, status, str(detail), field)


def as_problem(error: Exception) -> ProblemError:
    """What a client is told of any failure. What it must not be told goes to the log."""
    match error:
        case ProblemError():
            return error
        case InvalidEventError():
            return ProblemError(400, error.sentence, error.field)
        case InvalidTariffError():
            return ProblemError(400, error.sentence)
        case NotFoundError():
            return ProblemError(404, error.sentence)
        case RefusedError():
            return ProblemError(409, error.sentence)
        case DatabaseUnavailableError():
            log.error("cannot use the database", error=str(error))  # it names the server
            return ProblemError(503, Sentence("refused.no_database"))
        case UnavailableError():
            log.error("cannot reach the store", error=str(error))  # it names the server
            return ProblemError(503, Sentence("refused.no_store"))
        case ValidationException(extra=[{"key": str(field), "message": str(message)}, *_]):
            return as_problem(refusal(field, message))
        case DeniedError():
            return ProblemError(403, error.sentence)
        case HTTPException():
            return ProblemError(error.status_code, _BY_STATUS.get(error.status_code, error.detail))
        case LifecycleError():
            log.error("request failed", error=str(error))
            return ProblemError(500, error.sentence)
    log.error("request failed", exc_info=error)
    return ProblemError(500, Sentence("refused.fault"))


def problem_of(error: Exception) -> Problem:
    found = as_problem(error).problem
    if isinstance(error, StalePreviewError):
        return replace(found, preview=Preview.of(error.plan))
    return found


def headers_of(error: Exception) -> Mapping[str, str]:
    if isinstance(error, UnavailableError):
        return {"Retry-After": "5"}
    return (error.headers if isinstance(error, HTTPException) else None) or {}


def problem_response(error: Exception) -> Response[Problem | Waiting]:
    if isinstance(error, AwaitingApprovalError):
        return Response(Waiting(error.approval), status_code=202, media_type="application/json")
    found = problem_of(error)
    return Response(
        found, status_code=found.status, media_type=MEDIA_TYPE, headers=headers_of(error)
    )
