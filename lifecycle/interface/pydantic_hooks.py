"""FastStream handles values through pydantic, which does not know msgspec's structs."""

from functools import cache
from typing import Any

import msgspec


class KnownToPydantic:
    """Lets `broker.publish` take the struct, and `faststream docs` describe a handler of it."""

    __slots__ = ()

    @property
    def __pydantic_serializer__(self) -> Any:
        return _serializer()

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.is_instance_schema(cls, serialization=_as_builtins())

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: Any) -> Any:
        return {"type": "object", "title": cls.__name__, "description": cls.__doc__}


@cache
def _serializer() -> Any:
    from pydantic_core import SchemaSerializer, core_schema

    return SchemaSerializer(core_schema.any_schema(serialization=_as_builtins()))


def _as_builtins() -> Any:
    from pydantic_core import core_schema

    return core_schema.plain_serializer_function_ser_schema(lambda it: msgspec.to_builtins(it))
