"""Losses on lines and transformers, as under PyPSA's `transmission_losses`.

The loss lies above straight lines that stand for the parabola r x flow^2: its tangents, or its secants.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times
from matheur.errors import InputError, warn, within
from matheur.model.fields import choice, number, some, unknown, whole

Lines = Iterator[tuple[Values, Values]]  # the two flows at which each line meets the parabola


@dataclass(frozen=True)
class Tangents:
    """Evenly spaced up to the largest flow. They understate the loss."""

    segments: int

    def __post_init__(self) -> None:
        whole(self.segments, "segments", 1)

    def lines(self, branch: Asset, largest: Values) -> Lines:
        for point in np.arange(1, self.segments + 1) / self.segments:
            yield point * largest, point * largest


@dataclass(frozen=True)
class Secants:
    """Each as long as it can be while it overstates the loss by at most `atol`, or by the share `rtol`."""

    atol: float = 1.0
    rtol: float = 0.1
    max_segments: int = 20

    def __post_init__(self) -> None:
        if number(self.atol, "atol") <= 0:
            raise InputError(f"atol is {self.atol}; give a number above 0")
        number(self.rtol, "rtol", 0)
        whole(self.max_segments, "max_segments", 1)

    def lines(self, branch: Asset, largest: Values) -> Lines:
        resistance = branch["r_pu_eff"]
        growth = 1 + 2 * (self.rtol + np.sqrt(self.rtol * (1 + self.rtol)))
        start: Values = 0.0
        end = 2 * np.sqrt(self.atol / np.where(resistance > 0, resistance, 1.0))
        for count in range(1, round(self.max_segments) + 1):
            yield start, end
            if np.all((end >= largest) | (resistance == 0)):
                return
            start, end = end, end * max(1 + 1 / count, growth)
        raise branch.fault(
            f"its losses need more than {self.max_segments} secants up to {np.max(largest):g} MW; "
            "give it a lower s_nom_max, or transmission_losses a higher atol, rtol or max_segments"
        )


Approximation = Tangents | Secants
_MODES: dict[str, type[Approximation]] = {"secants": Secants, "tangents": Tangents}


def approximation_of(given: Any) -> Approximation | None:
    """What a value of `transmission_losses` means."""
    with within("transmission_losses"):
        if given is not None and not isinstance(given, int | np.integer | np.bool_ | Mapping):
            raise InputError(f"it is {given!r}; give true, a number of tangents, or a mapping with a mode")
        if not given:
            return None
        if not isinstance(given, Mapping):
            return Secants() if isinstance(given, bool | np.bool_) else Tangents(int(given))
        options = dict(given)
        choice(mode := options.pop("mode", "secants"), "mode", list(_MODES))
        kind = _MODES[mode]
        if strays := [key for key in options if key not in kind.__dataclass_fields__]:
            raise InputError(unknown(f"option of {mode}", strays[0], kind.__dataclass_fields__))
        if kind is Tangents and not options:
            raise InputError("segments is missing; give the number of tangents")
        return kind(**options)


def doubt_tangents(branches: Iterable[Asset], approximation: Approximation | None) -> None:
    """Point out the branches whose first tangent lies where the parabola would lose all the flow."""
    if not isinstance(approximation, Tangents):
        return
    if labels := [
        b.label for b in branches if np.any(times(b["r_pu_eff"], _largest(b)) > approximation.segments)
    ]:
        warn(
            f"{some(labels)}: as in PyPSA, the tangents spread up to the largest flow, which is so large "
            "that usual flows have no loss; give a lower s_nom_max or s_nom, or more segments"
        )


def _largest(branch: Asset) -> Values:
    return times(branch["s_max_pu"], branch["s_nom_max" if branch.extendable else "s_nom"])


def state_lossy_flow(draft: NetworkDraft, branch: Asset, approximation: Approximation) -> Expression:
    """A branch's flow. Its loss takes up capacity, and is drawn half from each end."""
    resistance, share = branch["r_pu_eff"], branch["s_max_pu"]
    if np.any(resistance < 0):
        raise branch.fault("r is negative, which transmission_losses cannot take; give 0 or more")
    if not np.isfinite(largest := _largest(branch)).all():
        raise branch.fault(f"transmission_losses needs a finite s_nom{'_max' * branch.extendable}; give one")
    if branch.extendable:
        flow = draft.activity(branch.named("s"), times(branch.active, -np.inf), times(branch.active, np.inf))
    else:
        flow = draft.per_unit(branch, "s", -share, share)
    loss = draft.activity(branch.named("loss"), 0.0, times(branch.active, resistance * largest**2))
    room = times(branch.active, share) * draft.capacity(branch)
    draft.require(branch.named("s, lower limit"), flow - loss, ">=", -1.0 * room)
    draft.require(branch.named("s, upper limit"), flow + loss, "<=", room)
    for count, (start, end) in enumerate(approximation.lines(branch, largest), 1):
        slope, offset = resistance * (start + end), resistance * start * end
        for way, sign in (("forwards", 1.0), ("backwards", -1.0)):
            draft.require(
                branch.named(f"loss {way}, segment {count}"), loss, ">=", sign * slope * flow - offset
            )
    for end in ("bus0", "bus1"):
        draft.injections[branch.bus(end)].append(-0.5 * loss)
    return flow
