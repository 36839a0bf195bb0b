"""Puts the API and the console together."""

import asyncio
from functools import cache
from typing import Any

from litestar import Litestar, Response, Router
from litestar.datastructures import State

from handlers.web.api import (
    actions,
    changes,
    contracts,
    documents,
    entries,
    events,
    months,
    prices,
    probes,
    queue,
    reconciling,
    reference_page,
    statements,
    tariffs,
)
from handlers.web.api.listings import listing_routes
from handlers.web.common.access import bearer_guard
from handlers.web.common.call import Call, Runtime, routes_in
from handlers.web.common.inputs import MAX_BODY_BYTES
from handlers.web.common.problems import problem_response
from handlers.web.console.routes import console_routes, error_page
from handlers.web.edge import unescaping


def _api_routes() -> list[Any]:
    return [
        *routes_in(events, contracts, actions, changes, entries, prices, tariffs, queue, months),
        *routes_in(reconciling, probes, documents, reference_page),
        statements.ROUTER,
        listing_routes(),
    ]


@cache
def _documents() -> dict[str, Any]:
    openapi = documents.openapi_document(_api_routes())
    return {"openapi": openapi, "asyncapi": documents.asyncapi_document()}


def _failure(request: Any, error: Exception) -> Response[Any]:
    in_console = request.scope["path"].split("/")[1:2] == ["console"]
    return error_page(request, error) if in_console else problem_response(error)


def create_app(runtime: Runtime) -> Litestar:
    guards: list[Any] = [bearer_guard, documents.known_parameters_guard]
    return Litestar(
        [Router("/", route_handlers=_api_routes(), guards=guards), *console_routes()],
        request_class=Call,
        request_max_body_size=MAX_BODY_BYTES,
        middleware=[unescaping],
        exception_handlers={Exception: _failure},
        state=State({"runtime": runtime, "stopping": asyncio.Event(), **_documents()}),
        openapi_config=None,
        logging_config=None,
        debug=False,
    )
