"""Puts the API and the console together."""

from functools import cache
from typing import Any

from litestar import Litestar, Response, Router
from litestar.datastructures import State

from handlers.console.routes import console_routes, error_page
from handlers.http import actions, contracts, documents, events, probes
from handlers.http.access import bearer_guard
from handlers.http.call import Call, Runtime
from handlers.http.edge import unescaping
from handlers.http.inputs import MAX_BODY_BYTES
from handlers.http.listings import listing_routes
from handlers.http.problems import problem_response


def _api_routes() -> list[Any]:
    modules = events, contracts, actions, probes, documents
    return [listing_routes(), *(route for module in modules for route in module.ROUTES)]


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
        state=State({"runtime": runtime, **_documents()}),
        openapi_config=None,
        logging_config=None,
        debug=False,
    )
