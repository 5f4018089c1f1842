"""Keeping a CSV folder's names as they are written.

PyPSA lets pandas guess each column's type, so `NA` becomes a blank, `007` becomes 7, and 1 beside a blank
becomes 1.0. Names therefore pass through PyPSA behind a mark that makes them text.
"""

import re
from typing import Any

from matheur.domains.pypsa.library import Network

_MARK = "\ue000"  # of Unicode's private use, so no name begins with it
_BLANK = re.compile(r"-?nan|#?n/?a|<na>|null|none", re.IGNORECASE)  # as R, Excel and pandas write one


def marked(name: str) -> str:
    return name and _MARK + name


def unmark(network: Network) -> None:
    """Take the marks off. A word such as `NA` is a blank unless a bus or a carrier has that name."""
    for component in network.components:
        static = component.static.rename(index=_plain)
        component.static = static[~static.index.duplicated()]  # PyPSA's standard types come first, and hold
        for frames in (component.dynamic, component.piecewise):
            for attribute, frame in frames.items():
                if len(frame.columns):
                    frames[attribute] = frame.rename(columns=_plain)
    for component in network.components:
        static, defaults = component.static, component.defaults
        for attribute in defaults.index[defaults["type"] == "string"].intersection(static.columns):
            named = (network.c.buses if attribute.startswith("bus") else network.c.carriers).static.index
            names = {cell: _plain(cell) for cell in static[attribute].unique()}
            for cell, name in names.items():
                if _BLANK.fullmatch(str(name)) and name not in named:
                    names[cell] = defaults["default"][attribute]
            static[attribute] = static[attribute].map(names).astype(static[attribute].dtype)


def _plain(name: Any) -> Any:
    return name.removeprefix(_MARK) if isinstance(name, str) else name
