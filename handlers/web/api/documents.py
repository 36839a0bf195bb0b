"""The OpenAPI and AsyncAPI documents, generated from the routes and the structs."""

import re
from importlib.metadata import version
from typing import Any, get_args

import msgspec
from litestar import Litestar, get
from litestar.handlers import BaseRouteHandler, HTTPRouteHandler
from litestar.openapi import OpenAPIConfig
from litestar.routes import HTTPRoute

from handlers.usecases.changes.changing import Waiting
from handlers.web.api.schemas import SCHEMAS, Json, mended, name_unions
from handlers.web.common import problems
from handlers.web.common.access import OPEN
from handlers.web.common.call import Call
from handlers.web.common.inputs import MAX_BATCH_EVENTS, MAX_BODY_BYTES
from lifecycle.errors import refusal
from lifecycle.interface.events import Event
from lifecycle.interface.limits import MAX_EVENT_BYTES
from lifecycle.interface.messages import Message
from lifecycle.store.redis.inbox import Inbox
from lifecycle.store.redis.outbox import Outbox
from projections.lists.listings import Filter

_TITLE = "Gas contract lifecycle"
_VERSION = version("gas-contract-lifecycle")
_PAGE_NAME = re.compile(rb"Page_[\w.]+\.(\w+)_")  # Litestar puts our module paths into these
_TEXT = {"type": "string"}
_LIMITS = (
    f"A body holds up to {MAX_BODY_BYTES:,} bytes, a batch up to {MAX_BATCH_EVENTS:,} events and "
    f"an event up to {MAX_EVENT_BYTES:,} bytes. Percent-encode ids in paths, as UTF-8."
)


def openapi_document(routes: list[Any]) -> Json:
    """The OpenAPI document: Litestar's, with the raw bodies, roles and problems that it misses."""
    config = OpenAPIConfig(_TITLE, _VERSION, description=_LIMITS, use_handler_docstrings=True)
    # An app of its own, since one with this config also serves pages that load from the internet.
    app = Litestar(routes, request_class=Call, openapi_config=config, logging_config=None)
    text = msgspec.json.encode(app.openapi_schema.to_schema())
    document: Json = msgspec.json.decode(_PAGE_NAME.sub(rb"\1Page", text))
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for route in app.routes:
        if isinstance(route, HTTPRoute):
            for method, operation in document["paths"].get(route.path_format, {}).items():
                handler = route.route_handler_map[method.upper()][0]
                _complete(operation, handler, components["schemas"])
    name_unions(document, Event=Event, Message=Message)
    document["webhooks"] = {"message": {"post": _webhook()}}
    return document


def _webhook() -> Json:
    headers = {
        "webhook-id": "The same for every attempt at one message.",
        "webhook-timestamp": "The attempt's time, in seconds since 1970.",
        "webhook-signature": "One for each secret in use, separated by spaces.",
    }
    stamp = {"timestamp": {"type": "string", "format": "date-time"}}
    stamped = {"type": "object", "properties": stamp, "required": ["timestamp"]}
    body = {"allOf": [{"$ref": SCHEMAS.format(name="Message")}, stamped]}
    return {
        "operationId": "receive_message",
        "summary": "Receive a message",
        "description": "A Standard Webhook. `lifecycle webhooks add` registers the endpoint.",
        "parameters": [
            {"name": n, "in": "header", "required": True, "description": d, "schema": _TEXT}
            for n, d in headers.items()
        ],
        "requestBody": {"required": True, "content": {"application/json": {"schema": body}}},
        "responses": {
            "2XX": {"description": "Taken"},
            "410": {"description": "Stop sending, until an administrator retries"},
            "default": {"description": "It is sent again later"},
        },
    }


def _complete(operation: Json, route: HTTPRouteHandler, schemas: Json) -> None:
    def content(media_type: str, shape: Any) -> Json:
        (schema,), found = msgspec.json.schema_components([shape], ref_template=SCHEMAS)
        for name, described in mended(found).items():
            # What we answer with is Litestar's to describe, and what we are sent is msgspec's.
            if shape not in (Waiting, problems.Problem) or name not in schemas:
                schemas[name] = described
        return {media_type: {"schema": schema}}

    options, responses = route.opt, operation["responses"]
    operation["operationId"] = route.handler_name
    operation["summary"] = route.handler_name.replace("_", " ").capitalize()
    if roles := options.get("roles"):
        operation["security"] = [{"token": []}]
        operation["description"] += f"\n\nRoles: {', '.join(roles)}."
        operation["x-roles"] = list(roles)
    if body := options.get("body"):
        operation["requestBody"] = {
            "required": True,
            "content": content("application/json", body()),
        }
    if options.get("file_body"):
        file = {"application/octet-stream": {"schema": {**_TEXT, "format": "binary"}}}
        operation["requestBody"] = {"required": True, "content": file}
    if "filters" in options:
        unusable = Filter.__dataclass_fields__.keys() - set(options["filters"])
        operation["parameters"] = [p for p in operation["parameters"] if p["name"] not in unusable]
    if media_types := options.get("media_types"):
        responses["200"] = {"description": "The file", "content": {m: {} for m in media_types}}
    if also := options.get("also"):
        responses[str(also)] = {**responses["200"], "description": "Stored, not yet applied"}
    responses.pop("400", None)
    for response in responses.values():
        if response["description"].startswith("Request fulfilled"):
            response["description"] = "Applied" if also else "Done"
    if options.get("change"):
        waiting = content("application/json", Waiting)
        responses.setdefault("202", {"description": "Waits for approval", "content": waiting})
    problem = content(problems.MEDIA_TYPE, problems.Problem)
    responses["4XX"] = {"description": "Refused", "content": problem}
    responses["503"] = {"description": "Try again", "content": problem}


async def known_parameters_guard(connection: Any, route: BaseRouteHandler) -> None:
    """Refuse an unknown query parameter. Ignored, a misspelt filter would seem to have worked."""
    request: Call = connection
    if route.opt.get("open"):
        return
    path = request.app.state.openapi["paths"][request.scope["path_template"]]
    parameters = path[request.method.lower()].get("parameters", ())
    known = [parameter["name"] for parameter in parameters if parameter["in"] == "query"]
    for name in request.query_params:
        if name not in known:
            raise refusal(name[:128], f"unknown parameter; use {', '.join(known) or 'none'}")


def asyncapi_document() -> Json:
    streams = {
        "inbox": (Inbox.stream, Event, "receive", "Events. `XADD lifecycle:inbox * event <JSON>`."),
        "outbox": (Outbox.stream, Message, "send", "Decisions: at least once, in contract order."),
    }
    _, schemas = msgspec.json.schema_components([Event, Message], ref_template=SCHEMAS)
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": _TITLE,
            "version": _VERSION,
            "description": "Redis streams. Each entry has one field, `event`, holding the JSON.",
        },
        "defaultContentType": "application/json",
        "channels": {
            name: {"address": address, "description": text, "messages": _messages(union)}
            for name, (address, union, _, text) in streams.items()
        },
        "operations": {
            f"{action}_{name}": {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, (_, _, action, _) in streams.items()
        },
        "components": {"schemas": mended(schemas)},
    }


def _messages(union: Any) -> Json:
    return {
        struct.__struct_config__.tag: {
            "name": struct.__struct_config__.tag,
            "summary": struct.__doc__,
            "payload": {"$ref": SCHEMAS.format(name=struct.__name__)},
        }
        for struct in get_args(union)
    }


@get("/openapi.json", opt=OPEN, include_in_schema=False)
async def get_openapi(request: Call) -> Json:
    document: Json = request.app.state.openapi
    return document


@get("/asyncapi.json", opt=OPEN, include_in_schema=False)
async def get_asyncapi(request: Call) -> Json:
    document: Json = request.app.state.asyncapi
    return document
