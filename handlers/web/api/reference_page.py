"""The OpenAPI document as one page, with no script and nothing to load."""

import re
from base64 import b64encode
from collections import defaultdict
from hashlib import sha256
from importlib.resources import files

import msgspec
from jinja2 import Environment, StrictUndefined
from litestar import Response, get
from markupsafe import Markup, escape

from handlers.web.api.schemas import Json
from handlers.web.common.access import OPEN
from handlers.web.common.call import Call

_GROUPS = "For a CRM", "Reading, for staff", "Acting, for operators", "Open to all"
_LIMITS = {
    "minimum": "from {:,}",
    "maximum": "up to {:,}",
    "maxLength": "up to {:,} characters",
    "maxItems": "up to {:,}",
}
_FOLDER = files("handlers.web.api")
_STYLE = (_FOLDER / "reference_page.css").read_text("utf-8")
_POLICY = (
    f"default-src 'none'; style-src 'sha256-{b64encode(sha256(_STYLE.encode()).digest()).decode()}'"
    "; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@get("/docs", opt=OPEN, include_in_schema=False)
async def get_reference_page(request: Call) -> Response[str]:
    state = request.app.state
    if "reference_page" not in state:
        state.reference_page = _page(state.openapi)
    headers = {"content-security-policy": _POLICY}
    return Response(state.reference_page, media_type="text/html", headers=headers)


def _page(document: Json) -> str:
    groups = defaultdict(list)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            groups[_group_of(method, operation)].append((method.upper(), path, operation))
    schemas = document["components"]["schemas"]
    events, messages = (
        [_name_in(member) for member in schemas[union]["oneOf"]] for union in ("Event", "Message")
    )
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(prose=_prose, shape=_shape)
    template = environment.from_string((_FOLDER / "reference_page.html").read_text("utf-8"))
    return template.render(
        document=document,
        style=Markup(_STYLE),
        groups={title: groups[title] for title in _GROUPS},
        schemas=schemas,
        shapes={
            "Events": ["Event", *events],
            "Messages": ["Message", *messages],
            "Other shapes": sorted(schemas.keys() - {"Event", "Message", *events, *messages}),
        },
    )


def _group_of(method: str, operation: Json) -> str:
    crm, reading, acting, anyone = _GROUPS
    if not (roles := operation.get("x-roles")):
        return anyone
    return crm if "publisher" in roles else reading if method == "get" else acting


def _prose(text: str) -> Markup:
    """A route's description without its line on roles, which the page shows apart."""
    escaped = str(escape(text.partition("\n\nRoles:")[0]))
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", escaped))


def _name_in(schema: Json) -> str:
    return str(schema["$ref"]).rpartition("/")[2]


def _shape(schema: Json) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(_name_in(schema))
    if choices := schema.get("oneOf") or schema.get("anyOf"):
        return Markup(" or ").join(map(_shape, choices))
    if parts := schema.get("allOf"):
        return Markup(" with ").join(map(_shape, parts))
    if parts := schema.get("prefixItems"):
        return Markup("[{}]").format(Markup(", ").join(map(_shape, parts)))
    if values := [schema["const"]] if "const" in schema else schema.get("enum"):
        texts = (msgspec.json.encode(value).decode() for value in values)
        return Markup(" ").join(map(Markup("<code>{}</code>").format, texts))
    if fields := schema.get("properties"):
        return Markup(", ").join(map(Markup("<code>{}</code>").format, fields))
    kind = schema.get("type", "anything")
    words = escape(schema.get("format") or (" or ".join(kind) if isinstance(kind, list) else kind))
    if isinstance(inner := schema.get("items") or schema.get("additionalProperties"), dict):
        words += " of " + _shape(inner)
    limits = [text.format(int(schema[key])) for key, text in _LIMITS.items() if key in schema]
    limits += [schema["pattern"]] if "pattern" in schema else []
    return words + Markup(" <small>{}</small>").format(", ".join(limits)) if limits else words
