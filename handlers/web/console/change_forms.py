"""A change's form: one control for each field, chosen by the field's type."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from msgspec import inspect as types

from handlers.usecases.changes.change import Change, Form
from handlers.usecases.changes.change_types import change_from
from handlers.usecases.changes.changing import digest
from handlers.web.console.forms import plain_figure
from lifecycle.wording import Sentence

Widget = Literal["text", "date", "month", "figure", "tick", "choice"]

_WIDGETS: dict[type, Widget] = {
    types.StrType: "text",
    types.DateType: "date",
    types.IntType: "figure",
    types.DecimalType: "figure",
    types.BoolType: "tick",
    types.LiteralType: "choice",
}


class Control(NamedTuple):
    name: str
    widget: Widget
    required: bool
    choices: Mapping[str, Sentence | None]  # None: worded as the field's values usually are


def controls_of(shape: type[Change[Any, Any]], form: Form, plans: list[str]) -> list[Control]:
    """The fields that a person can fill in. An `id` is made for them, and lists come by link."""
    described = types.type_info(shape)
    assert isinstance(described, types.StructType)
    controls = []
    for field in described.fields:
        kind = _bare(field.type)
        widget = _WIDGETS.get(type(kind))
        if field.name == "id" or widget is None:
            continue
        choices = form.choices.get(field.name)
        if choices == {} and not field.required:
            continue  # there is nothing to choose from
        if choices is None and isinstance(kind, types.LiteralType):
            choices = dict.fromkeys(map(str, kind.values))
        elif choices is None and field.name == "plan":
            choices = dict.fromkeys(plans)
        if choices is not None:
            widget = "choice"
        elif widget == "text" and field.name.endswith("month"):
            widget = "month"
        # A choice that has a default is not one that can be "none".
        required = field.required or (widget == "choice" and field.default is not None)
        controls.append(Control(field.name, widget, required, choices or {}))
    return controls


def _bare(kind: types.Type) -> types.Type:
    """A type without its description, and without None as an alternative."""
    if isinstance(kind, types.Metadata):
        return _bare(kind.type)
    if isinstance(kind, types.UnionType):
        return _bare(next(each for each in kind.types if not isinstance(each, types.NoneType)))
    return kind


def change_of(
    shape: type[Change[Any, Any]], controls: list[Control], given: Mapping[str, str], form_id: str
) -> Change[Any, Any]:
    """The change that a filled-in form asks for.

    Its id follows from the form and its values, so going back and sending it again repeats nothing.
    """
    fields = {"type": shape.kind()}
    for control in controls:
        text = given.get(control.name, "")
        if control.widget in ("date", "month", "figure"):
            text = plain_figure(text)
        if text.strip():
            fields[control.name] = text.strip() if control.widget == "text" else text
    if "id" in shape.__struct_fields__:
        fields["id"] = f"entry-{digest((form_id, fields))[:16]}"
    return change_from(fields)
