"""JSON files checked against a schema, with errors that name the place."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from matheur import limits
from matheur.errors import InputError
from matheur.formats.text import FilePath, read_text
from matheur.model.checks import MAX_MESSAGES
from matheur.model.fields import unknown

STRICT = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

Place = tuple[str | int, ...]
_EXPECTED = {
    "dict_type": "an object {...}",
    "list_type": "a list [...]",
    "string_type": "a text in double quotes",
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "finite_number": "a finite number",
    "too_short": "a list that is not empty",
}


def read_json(path: FilePath, schema: TypeAdapter[Any], version: int) -> Any:
    """The checked content of a file whose `format` is `version`."""
    text = read_text(path)
    try:
        document = _parse(text)
        if not isinstance(document, dict):
            raise InputError(f"it holds {_shown(document)}; it must hold one JSON object {{...}}")
        if (found := document.get("format", version)) != version or isinstance(found, bool):
            raise InputError(f"format is {_shown(found)}; this version of matheur reads format {version}")
        return schema.validate_python(document)
    except ValidationError as error:
        faults = error.errors(include_url=False)[:MAX_MESSAGES]
        layout = schema.json_schema()
        raise InputError(*(_explain(fault, layout) for fault in faults)).within(path) from None
    except InputError as error:
        raise error.within(path) from None


def dump_json(document: dict[str, Any]) -> str:
    """Strict JSON with one record to a line, which reads and compares well."""
    return _layout(document, 0) + "\n"


def _layout(value: Any, depth: int) -> str:
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if not any(isinstance(child, dict | list) for child in children):
        return _line(value)
    indent = "\n" + "  " * (depth + 1)
    if isinstance(value, dict):
        lines = [f"{_line(str(key))}: {_layout(child, depth + 1)}" for key, child in value.items()]
        return "{" + indent + f",{indent}".join(lines) + indent[:-2] + "}"
    return "[" + indent + f",{indent}".join(map(_line, value)) + indent[:-2] + "]"


_line = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def _parse(text: str) -> Any:
    repeats: list[tuple[dict[str, Any], str]] = []

    def gather(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            repeats.append((mapping, Counter(key for key, _ in pairs).most_common(1)[0][0]))
        return mapping

    try:
        document = json.loads(text, object_pairs_hook=gather)
    except json.JSONDecodeError as error:
        raise InputError(_syntax_fault(error)) from None
    except RecursionError:
        limit = limits.NESTING
        raise InputError(f"its nesting is too deep; the limit, {limit.variable}, is {limit.value}") from None
    except ValueError:
        raise InputError("it holds a number with thousands of digits; numbers must be below 1e308") from None
    limits.NESTING.check(_depth(document), "the JSON")
    if repeats:
        mapping, key = repeats[-1]  # an earlier one may lie in a value that its twin replaced
        place = next(place for place, value in _walk(document) if value is mapping)
        raise InputError(f"{_spell((*place, key))} is given twice; keep one")
    if re.search(r"\\u[dD][89a-fA-F]", text):
        for place, value in _walk(document):
            if re.search(
                "[\ud800-\udfff]", f"{place[-1:] and place[-1]}{value if isinstance(value, str) else ''}"
            ):
                raise InputError(f"{_spell(place)} holds half of a Unicode surrogate pair; retype the text")
    return document


def _syntax_fault(error: json.JSONDecodeError) -> str:
    if not error.doc.strip():
        return "it is empty; it must hold one JSON object {...}"
    place = f"line {error.lineno}, column {error.colno}"
    if not (rest := error.doc[error.pos :].strip()) or error.msg.startswith("Unterminated"):
        return f"{place}: the JSON breaks off; is the file cut short?"
    if rest.startswith(("//", "/*", "#")):
        return f"{place}: JSON allows no comments; remove this one"
    # Python 3.13 points at the comma, and earlier ones at the bracket.
    from_comma = rest if rest[0] == "," else error.doc[: error.pos].rstrip()[-1:] + rest
    if trailing := re.match(r",\s*([\]}])", from_comma):
        return f"{place}: JSON allows no comma before {trailing[1]!r}; remove it"
    return f"{place}: not valid JSON at {rest[:20]!r}: {error.msg.removesuffix(' at')}"


def _depth(document: Any) -> int:
    depth, level = 0, [[document]]
    while level := [
        child
        for parent in level
        for child in (parent.values() if isinstance(parent, dict) else parent)
        if type(child) in (dict, list)
    ]:
        depth += 1
    return depth


def _walk(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    yield place, value
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(child, (*place, key))


def _spell(place: Iterable[str | int]) -> str:
    """A place as in `nodes[2].parameters.growth`."""
    steps = (f".{key}" if isinstance(key, str) and key.isidentifier() else f"[{key!r}]" for key in place)
    return "".join(steps).removeprefix(".") or "the top level"


def _shown(value: Any) -> str:
    text = json.dumps(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _explain(fault: Any, layout: dict[str, Any]) -> str:
    place, kind = fault["loc"], fault["type"]
    if kind == "missing":
        return f"{_spell(place[:-1])}: the key {place[-1]!r} is missing; add it"
    if kind == "extra_forbidden":
        return f"{_spell(place[:-1])}: {unknown('key', place[-1], _keys_at(layout, place[:-1]))}"
    expected = _EXPECTED.get(kind) or fault["msg"].removeprefix("Input should be ")
    return f"{_spell(place)} is {_shown(fault['input'])}; it must be {expected}"


def _keys_at(layout: dict[str, Any], place: Place) -> list[str]:
    """The keys that a JSON Schema allows at a place."""
    part = layout
    for key in place:
        part = part.get("items") or part.get("properties", {}).get(key) or part["additionalProperties"]
        if "$ref" in part:
            part = layout["$defs"][part["$ref"].rpartition("/")[2]]
    return list(part["properties"])
