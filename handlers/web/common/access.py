"""Who may call what. A route that names no roles is closed to everyone."""

from collections.abc import Mapping
from typing import Any

from litestar.exceptions import NotAuthorizedException, PermissionDeniedException
from litestar.handlers import BaseRouteHandler

from handlers.usecases.tokens import Holder, holder_of_token
from handlers.web.common.call import Call
from lifecycle.wording import Sentence

Access = Mapping[str, Any]

OPEN: Access = {"open": True}
PUBLISHER: Access = {"roles": ("publisher",)}
OPERATOR: Access = {"roles": ("operator",)}
STAFF: Access = {"roles": ("operator", "auditor")}
ANY_ROLE: Access = {"roles": ("publisher", "operator", "auditor")}

OPERATOR_WITH_FILE: Access = {**OPERATOR, "file_body": True}

CHALLENGE = {"WWW-Authenticate": 'Bearer realm="lifecycle"'}


class DeniedError(PermissionDeniedException):
    """The caller is known, but may not do this."""

    def __init__(self, sentence: Sentence) -> None:
        super().__init__(str(sentence))
        self.sentence = sentence


def with_body(access: Access, shape: object) -> Access:
    """A route's options, with the shape of its JSON body for the OpenAPI document."""
    # A function gives it, since Litestar deep-copies the options and a Meta cannot be copied.
    return {**access, "body": lambda: shape}


async def bearer_guard(connection: Any, route: BaseRouteHandler) -> None:
    if route.opt.get("open"):
        return
    request: Call = connection
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise NotAuthorizedException("send a token as `Authorization: Bearer`", headers=CHALLENGE)
    admit(request, await holder_of_token(request.store, token.strip()), route.opt)


def admit(request: Call, holder: Holder | None, access: Access) -> None:
    """Note who is calling, and raise unless their role may use the route."""
    if holder is None:
        raise NotAuthorizedException("the token is unknown or revoked", headers=CHALLENGE)
    request.scope["user"] = holder
    if holder.role not in (roles := access.get("roles", ())):
        allowed = " or ".join(roles) or "nobody"
        raise DeniedError(Sentence("refused.role", allowed=allowed, role=holder.role))
