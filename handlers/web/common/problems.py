"""Failures as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus

import structlog
from litestar import Response
from litestar.exceptions import HTTPException, ValidationException
from msgspec import Struct
from msgspec.structs import replace

from handlers.usecases.changing import AwaitingApprovalError, Preview, StalePreviewError, Waiting
from handlers.web.common.inputs import MAX_BODY_BYTES
from lifecycle.errors import (
    DatabaseUnavailableError,
    InvalidEventError,
    LifecycleError,
    NotFoundError,
    RefusedError,
    UnavailableError,
)
from lifecycle.wording import Text

MEDIA_TYPE = "application/problem+json"

_NO_DATABASE = (
    "the database is unavailable, and this request needs it; the server's log has the cause. "
    "Sending this again is safe"
)

log = structlog.get_logger()


class Problem(Struct, frozen=True, omit_defaults=True):
    """An RFC 9457 problem document. `field` names the field or parameter at fault."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
    preview: Preview | None = None  # the new one, when the effect has changed


def problem(status: int, detail: str, field: str | None = None) -> Problem:
    return Problem("about:blank", HTTPStatus(status).phrase, status, detail, field)


class ProblemError(LifecycleError):
    def __init__(self, status: int, detail: Text, field: str | None = None) -> None:
        super().__init__(detail)
        self.problem = problem(status, str(detail), field)


def problem_of(error: Exception) -> Problem:
    match error:
        case ProblemError():
            return error.problem
        case InvalidEventError():
            return problem(400, str(error), error.field)
        case NotFoundError():
            return problem(404, str(error))
        case StalePreviewError():
            return replace(problem(409, str(error)), preview=Preview.of(error.plan))
        case RefusedError():
            return problem(409, str(error))
        case DatabaseUnavailableError():
            log.error("cannot use the database", error=str(error))  # it names the server
            return problem(503, _NO_DATABASE)
        case UnavailableError():
            log.error("cannot reach the store", error=str(error))  # it names the server
            return problem(503, "the store cannot be reached; sending this again is safe")
        case ValidationException(extra=[{"key": str(field), "message": str(message)}, *_]):
            return problem(400, f"{field}: {message}", field)
        case HTTPException(status_code=413):
            return problem(413, f"the body is over the limit of {MAX_BODY_BYTES:,} bytes")
        case HTTPException():
            return problem(error.status_code, error.detail)
        case LifecycleError():
            log.error("request failed", error=str(error))
            return problem(500, str(error))
    log.error("request failed", exc_info=error)
    return problem(500, "an unexpected fault; the server's log has the cause")


def cause_of(error: Exception, found: Problem) -> Text:
    """A problem's detail, as the error's own sentence if that is what the detail gives."""
    if isinstance(error, LifecycleError) and str(error) == found.detail:
        return error.sentence
    return found.detail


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
