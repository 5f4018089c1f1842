"""Unit commitment and ramps.

With status u, start-ups v and shut-downs w: v >= u - u', w >= u' - u, where ' is the snapshot before.
The start-ups of the last `min_up_time` snapshots sum to at most u, and the shut-downs of the last
`min_down_time` to at most 1 - u. Rows see only one snapshot back, so older switches are passed along a
chain of activities. Extendable units that are not modular use PyPSA's big M.
"""

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times
from matheur.domains.pypsa.maintenance import usable, usable_capacity
from matheur.errors import warn

BIG_M_HEADROOM = 10  # PyPSA's factor over the largest load or capacity


class _Ramps:
    """An asset's ramp limits as shares of its capacity, and the snapshots in which they hold."""

    def __init__(self, draft: NetworkDraft, asset: Asset, power: Expression, was_on: bool = True) -> None:
        given = [asset[f"ramp_limit_{kind}"] for kind in ("up", "start_up", "down", "shut_down")]
        self.up, self.start, self.down, self.shut = (np.where(np.isnan(v), 1.0, v) for v in given)
        initial = asset["p_init"] if was_on else np.float64(0.0)
        self.before = draft.previous(power, np.nan_to_num(initial))
        self.known = ~draft.data.first | ~np.isnan(initial)  # whether there is a dispatch before
        # PyPSA ramps down from p_init in the first snapshot, even where the asset is built later.
        holds = (draft.data.first & self.known) | (asset.active & ~draft.data.period_starts)
        self.holds_up = holds & ~(np.isnan(given[0]) & np.isnan(given[1]))
        self.holds_down = holds & ~(np.isnan(given[2]) & np.isnan(given[3]))
        limited = draft.data.first & (self.holds_up | self.holds_down)
        if not asset.in_periods[0] and np.any(limited & (np.nan_to_num(initial) != 0)):
            slip = "p_init is set, but it does not stand in the first investment period"
            if draft.horizon.by_period and asset.extendable:
                raise asset.fault(f"{slip}; leave p_init blank")
            warn(f"{asset.label}: {slip}; as in PyPSA, it must be large enough to ramp from p_init to 0")


def state_ramps(draft: NetworkDraft, asset: Asset, power: Expression) -> None:
    """The ramp limits of an asset that is not committable."""
    if all(np.isnan(asset[f"ramp_limit_{kind}"]).all() for kind in ("up", "start_up", "down", "shut_down")):
        return
    ramps, capacity = _Ramps(draft, asset, power), draft.capacity(asset)
    finite = asset.extendable or np.isfinite(asset["p_nom"])
    for name, change, share, holds in (
        ("ramp_limit_up", power - ramps.before, ramps.up, ramps.holds_up),
        ("ramp_limit_down", ramps.before - power, ramps.down, ramps.holds_down),
    ):
        draft.require(asset.named(name), change, "<=", share * capacity, holds & finite & (share < np.inf))


class Commitment:
    """States one committable asset. `power` is its dispatch."""

    def __init__(self, draft: NetworkDraft, asset: Asset, linearized: bool) -> None:
        if linearized and asset.module:
            raise asset.fault("p_nom_mod does not go with linearized unit commitment; drop one of the two")
        self.draft, self.asset = draft, asset
        self.least, self.most = asset["p_min_pu"], asset["p_max_pu"]
        self.status = self._count("status", not linearized)
        # Switches that cost something are as few as the status allows, and so whole by themselves.
        self.starts, self.stops = (
            self._count(kind, not linearized and bool(np.any(asset[f"{kind}_cost"] < 0)))
            for kind in ("start_up", "shut_down")
        )
        self.status_before = draft.previous(self.status, float(self._was_on(1)))
        floor = 0.0 if np.all(self.least >= 0) else times(asset.active, -np.inf)
        self.power = draft.activity(asset.named("p"), floor, times(asset.active, np.inf))
        self.ramps = _Ramps(draft, asset, self.power, self._was_on(1))

        self._require("start-up", self.status - self.status_before, self.starts)
        self._require("shut-down", self.status_before - self.status, self.stops)
        self._minimum_time("min_up_time", self.starts, self.status, True)
        self._minimum_time("min_down_time", self.stops, 1.0 - self.status, False)
        if asset.extendable and not asset.module:
            self._limits_with_big_m()
        else:
            self._limits()
            if linearized and np.all(asset["start_up_cost"] == asset["shut_down_cost"]):
                self._tighten()
        draft.charge(asset, "stand_by_cost", self.status)
        draft.costs += [asset["start_up_cost"] * self.starts, asset["shut_down_cost"] * self.stops]

    def _require(self, what: str, less: Expression, more: Expression | float, where: Values = None) -> None:
        """A row that holds while the asset stands, unless `where` says otherwise."""
        where = self.asset.active if where is None else where
        self.draft.require(self.asset.named(what), less, "<=", more, where)

    def _count(self, attribute: str, integer: bool) -> Expression:
        """An activity that counts units, of which there are several if the asset is modular."""
        asset, units = self.asset, 1.0
        if asset.module and asset.extendable:
            units = np.inf
        elif asset.module:
            units = np.round(asset["p_nom"] / asset.module)
            if not np.allclose(units, asset["p_nom"] / asset.module, rtol=0, atol=1e-6):
                raise asset.fault("p_nom is no multiple of p_nom_mod; make it one, since it is committable")
        count = self.draft.activity(asset.named(attribute), 0.0, times(asset.active, units), integer=integer)
        if asset.module and asset.extendable:
            self._require(f"{attribute}, modules", count, 1 / asset.module * self.draft.capacity(asset))
        return count

    def _was_on(self, lag: int) -> bool:
        """The status `lag` snapshots before the first."""
        down = self.asset.common("down_time_before")
        return bool(lag > down if down > 0 else lag <= self.asset.common("up_time_before"))

    def _minimum_time(self, attribute: str, switches: Expression, room: Expression, on: bool) -> None:
        draft, length = self.draft, int(self.asset.common(attribute))
        if length <= 0:
            return
        past = [lag for lag in range(1, length) if self._was_on(lag) == on != self._was_on(lag + 1)]
        position = np.arange(draft.data.shape[1])[None]
        window = [switches, sum((lag + position < length).astype(float) for lag in past)]
        for lag in range(1, min(length, draft.data.shape[1])):
            if lag > 1:
                name = self.asset.named(f"{attribute}, lag {lag - 1}")
                switches = draft.activity(name)
                draft.require(name, switches, "==", window[-1])
            window.append(draft.previous(switches))
        self._require(attribute, Expression.total(window), room)

    def _limits(self) -> None:
        asset, ramps, status, before = self.asset, self.ramps, self.status, self.status_before
        size = asset.module or asset["p_nom"]
        units = asset["p_nom_max" if asset.extendable else "p_nom"] / asset.module if asset.module else 1.0
        running = usable(self.draft, asset, status, units)
        self._require("p_min_pu", self.least * size * running, self.power)
        self._require("p_max_pu", self.power, self.most * size * running)
        size = asset.module if asset.extendable else asset["p_nom"]
        rise = size * (ramps.up * before + ramps.start * (status - before))
        fall = size * (ramps.down * status + ramps.shut * (before - status))
        self._require("ramp_limit_up", self.power - ramps.before, rise, ramps.holds_up)
        self._require("ramp_limit_down", ramps.before - self.power, fall, ramps.holds_down)

    def _limits_with_big_m(self) -> None:
        ramps, power, capacity, big = self.ramps, self.power, self.draft.capacity(self.asset), self._big_m()
        left = usable_capacity(self.draft, self.asset)
        self._require("p_min_pu", self.least * left - big * (1.0 - self.status), power)
        self._require("p_max_pu", power, self.most * left)
        self._require("off", power, big * self.status)
        for name, change, share, switch, holds in (
            ("up", power - ramps.before, ramps.up, self.status_before, ramps.holds_up),
            ("start_up", power - ramps.before, ramps.start, self.starts, ramps.holds_up),
            ("down", ramps.before - power, ramps.down, self.status, ramps.holds_down),
            ("shut_down", ramps.before - power, ramps.shut, self.stops, ramps.holds_down),
        ):
            self._require(f"ramp_limit_{name}", change, share * capacity + big * (1.0 - switch), holds)

    def _big_m(self) -> Values:
        network, ceiling = self.draft.data.network, self.asset["p_nom_max"]
        sizes = self.asset.table.component.static[["p_nom", "p_nom_max"]].to_numpy(float)
        peak = network.get_switchable_as_dense("Load", "p_set").sum(axis=1).abs().max()
        fallback = BIG_M_HEADROOM * sizes[np.isfinite(sizes)].max(initial=peak) or 1e6
        share = np.atleast_2d(self.most).max(axis=1, keepdims=True)
        return share * np.where(np.isfinite(ceiling) & (ceiling > 0), ceiling, fallback)

    def _tighten(self) -> None:
        """The rows that PyPSA adds to the relaxation where starting and stopping cost the same."""
        ramps, status, before, starts = self.ramps, self.status, self.status_before, self.starts
        least, most, up, down, start, shut = (
            share * self.asset["p_nom"]
            for share in (self.least, self.most, ramps.up, ramps.down, ramps.start, ramps.shut)
        )
        self._require("start", self.power, most * status - (most - start) * starts)
        ceiling = shut * before + (most - shut) * (status - starts)
        rise = (least + up) * status - least * before - (least + up - start) * starts
        fall = shut * before - (shut - down) * status + (least + down - shut) * starts
        known = self.asset.active & ramps.known
        self._require("stop", ramps.before, ceiling, known)
        self._require("partial start", self.power - ramps.before, rise, known)
        self._require("partial stop", ramps.before - self.power, fall, known)
