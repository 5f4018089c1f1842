from dataclasses import dataclass
from typing import ClassVar

from matheur.methods.full import Full


@dataclass(frozen=True, kw_only=True)
class FixAndLazy(Full):
    name: ClassVar[str] = "fix-and-lazy"
