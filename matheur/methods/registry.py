"""Methods by name."""

from dataclasses import fields
from typing import Any

from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.methods.full import Full
from matheur.methods.lagrangean import Lagrangean
from matheur.methods.nested import Nested
from matheur.model.fields import unknown

METHODS: dict[str, type[Method]] = {method.name: method for method in (FixAndLazy, Full, Nested, Lagrangean)}


def method_named(name: str, **settings: Any) -> Method:
    if name not in METHODS:
        raise InputError(unknown("method", name, METHODS))
    known = [field.name for field in fields(METHODS[name])]
    if strays := [setting for setting in settings if setting not in known]:
        raise InputError(*(f"method {name!r}: {unknown('setting', setting, known)}" for setting in strays))
    return METHODS[name](**settings)
