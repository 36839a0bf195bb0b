"""Mends generated JSON Schemas, so that generated clients accept what the service does."""

from typing import Any, get_args

Json = dict[str, Any]

SCHEMAS = "#/components/schemas/{name}"


def mended(schemas: Json) -> Json:
    """Correct the JSON schemas that msgspec generates."""
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            # Generators take a field that has a default to be always there.
            default = field.pop("default", None)
            if default and "description" not in field:
                field["description"] = f"{default} by default."
            if name == "type" and "enum" in field:
                field.setdefault("type", "string")
    if prices := schemas.get("FuelPrices"):
        prices["properties"]["subsidy_per_m3"]["anyOf"].insert(1, {"type": "number"})
    return schemas


def name_unions(document: Json, **unions: Any) -> None:
    """Give each union a schema of its own, in place of every list of its members."""
    schemas = document["components"]["schemas"]
    for name, union in unions.items():
        structs = get_args(union)
        mapping = {s.__struct_config__.tag: SCHEMAS.format(name=s.__name__) for s in structs}
        members = [{"$ref": reference} for reference in mapping.values()]
        _refer(document, members, SCHEMAS.format(name=name))
        discriminator = {"propertyName": "type", "mapping": mapping}
        schemas[name] = {"title": name, "oneOf": members, "discriminator": discriminator}
        for struct in structs:
            schemas[struct.__name__].setdefault("description", struct.__doc__)


def _refer(node: Any, members: list[Json], reference: str) -> None:
    if isinstance(node, dict) and members in (node.get("anyOf"), node.get("oneOf")):
        node.clear()
        node["$ref"] = reference
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            _refer(child, members, reference)
