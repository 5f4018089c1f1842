"""Small networks for tests: one by hand, and drawn ones that between them set every supported attribute."""

import numpy as np
import pandas as pd

from matheur.domains.pypsa.library import using_pypsa

STEPS = 4
YEARS = [2030, 2040, 2050]
GROWTH = {"max_growth": 60, "max_relative_growth": 0.4}  # for all carriers, since PyPSA mixes up unequal ones
THIRD_PORT = {"bus2": "", "efficiency2": 1, "rate2": 1, "delay2": 0, "cyclic_delay2": True}


def town():
    """Gas and sun for one bus over four snapshots of a year."""
    with using_pypsa() as pypsa:
        n = pypsa.Network(name="town")
        n.set_snapshots(pd.date_range("2030-01-01", periods=STEPS, freq="6h"))
        n.snapshot_weightings.loc[:, ["objective", "generators"]] = 10
        n.add("Carrier", ["gas", "solar", "AC"], co2_emissions=[0.2, 0, 0])
        n.add("Bus", "town")
        n.add("Load", "homes", bus="town", p_set=[40.0, 60.0, 100.0, 80.0])
        plant = {"bus": "town", "p_nom_extendable": True}
        n.add("Generator", "gas", carrier="gas", capital_cost=300, marginal_cost=50, efficiency=0.5, **plant)
        n.add("Generator", "sun", carrier="solar", capital_cost=450, p_max_pu=[0, 0.5, 0.75, 0.25], **plant)
        return n


def optimum(network, **options):
    """PyPSA's own optimum, or None if it finds the network infeasible. The network is solved in place."""
    with using_pypsa():
        _, condition = network.optimize(
            multi_investment_periods=network.has_investment_periods,
            include_objective_constant=False,
            solver_options={"mip_rel_gap": 1e-9, "threads": 1},
            log_to_console=False,
            **options,
        )
    assert condition in ("optimal", "infeasible")
    return network.objective if condition == "optimal" else None


def drawn(seeds, *, periods=False, scenarios=False, omega=0, commitment=False, modules=True, extras=()):
    """An island for each seed. They share a network, since PyPSA takes seconds to state even the smallest.

    `extras` may name "delays", "maintenance", "curves", and "losses" for the limits that those need.
    """
    with using_pypsa() as pypsa:
        n = pypsa.Network()
        n.set_snapshots(range(STEPS))
        n.snapshot_weightings = pd.DataFrame(
            {"objective": [1, 2, 1.5, 3], "generators": [2, 1, 2.5, 1.5], "stores": [1.5, 3, 1, 2]},
            n.snapshots,
        )
        if periods:
            n.investment_periods = YEARS
            n.investment_period_weightings["objective"] = [3, 2, 1.2]
            n.investment_period_weightings["years"] = [1, 1, 1] if periods == "single years" else [3, 2, 2]
        rows = {"Carrier": {"AC": {}, "DC": {}}}
        for seed in seeds:
            (island := _Island(n, rows, seed, scenarios, commitment, modules)).draw()
            for extra in extras:
                getattr(island, extra)()
        for component, assets in rows.items():
            _add(n, component, assets)
        if scenarios:
            _vary(n)
        if omega:
            n.set_risk_preference(alpha=0.6, omega=omega)
        return n


def _add(n, component, assets):
    curved = {name: own for name, own in assets.items() if any(isinstance(v, dict) for v in own.values())}
    assets = {name: own for name, own in assets.items() if name not in curved}
    series = {(k, name): v for name, own in assets.items() for k, v in own.items() if np.ndim(v)}
    static = pd.DataFrame(
        [{k: v for k, v in own.items() if not np.ndim(v)} for own in assets.values()], assets
    )
    static = static.fillna(0) if component == "Carrier" else static
    static = static.replace({"max_growth": {0: np.inf}}).fillna(THIRD_PORT)
    n.add(component, static.index, **static)
    for attribute in dict.fromkeys(k for k, _ in series):
        frame = pd.DataFrame({name: v for (k, name), v in series.items() if k == attribute}, n.snapshots)
        n.c[component].dynamic[attribute] = frame.rename_axis(columns="name")
    for name, own in curved.items():
        n.add(component, name, **own)


def _vary(n):
    n.set_scenarios({"calm": 0.2, "mild": 0.5, "wild": 0.3})
    varied = {
        "loads": ["p_set"],
        "generators": ["marginal_cost", "capital_cost", "p_max_pu", "p_nom_max", "e_sum_max", "efficiency"],
        "links": ["efficiency", "capital_cost"],
        "storage_units": ["inflow", "state_of_charge_initial", "max_hours"],
        "stores": ["e_initial", "e_max_pu"],
        "global_constraints": ["constant"],
    }
    for name, attributes in varied.items():
        static, dynamic = n.c[name].static, n.c[name].dynamic
        for shift, attribute in enumerate(attributes if len(static) else ()):
            factors = pd.Series(np.roll([0.85, 1.0, 1.2], shift), n.scenarios)
            static[attribute] = static[attribute].mul(factors, level="scenario")
            if attribute in dynamic and not dynamic[attribute].empty:
                dynamic[attribute] = dynamic[attribute].mul(factors, axis=1, level="scenario")


class _Island:
    share = 0.4  # the chance that an optional attribute is set

    def __init__(self, n, rows, seed, scenarios, commitment, modules):
        self.n, self.rows, self.seed, self.rng = n, rows, seed, np.random.default_rng(seed)
        self.periods, self.scenarios = n.has_investment_periods, scenarios
        self.commitment, self.modules = commitment, modules

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def series(self, low, high):
        """A series as often as a number."""
        if self.rng.random() < 0.5:
            return self.number(low, high)
        return self.rng.uniform(low, high, len(self.n.snapshots)).round(3)

    def point(self, low, high):
        """A set point in one snapshot."""
        values = np.full(len(self.n.snapshots), np.nan)
        values[self.rng.integers(1, len(values))] = self.number(low, high)
        return values

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def some(self, rarity=1, **attributes):
        return {key: value for key, value in attributes.items() if self.rng.random() < self.share / rarity}

    def add(self, component, name, **attributes):
        """Names of assets, buses and carriers get the island's seed."""
        for key, value in attributes.items():
            if key.startswith(("bus", "carrier")) and value not in ("AC", "DC"):
                attributes[key] = ", ".join(f"{part} {self.seed}" for part in value.split(", "))
        self.rows.setdefault(component, {})[f"{name} {self.seed}"] = attributes

    def sized(self, nominal, size, price, plain=False):
        own = {nominal: size, "capital_cost": self.number(0.5, 1.5) * price}
        if self.rng.random() < 0.55:
            own[f"{nominal}_extendable"] = True
            own |= self.some(
                **{f"{nominal}_min": size / 4, f"{nominal}_max": size * 2, "fom_cost": price / 9}
            )
            if self.some(2, modular=True) and self.modules:
                own[f"{nominal}_mod"] = size / 4
            own |= self.some(4, **{f"{nominal}_set": size})
            if self.some(2, overnight=True):
                own |= {"overnight_cost": price * 3000, "discount_rate": self.pick(0, 0.06), "lifetime": 25}
                own |= {"capital_cost": 0} if self.scenarios else {}  # PyPSA fails on both
        if self.periods and not plain:
            own |= self.some(build_year=self.pick(2035, 2040, 2050))
            if "overnight_cost" not in own and self.some(retires=True):
                own["lifetime"] = 15 if "build_year" in own else 2041
            elif "overnight_cost" in own:
                own.setdefault("build_year", 2030)
        elif self.periods:
            own["build_year"] = 2030
        return own | ({} if plain or f"{nominal}_set" in own else self.some(5, active=False))

    def dispatched(self, size):
        own = self.sized("p_nom", size, 60) | {"marginal_cost": self.series(2, 40)}
        own |= self.some(p_max_pu=self.series(0.5, 1), p_min_pu=self.series(0, 0.15))
        own |= self.some(ramp_limit_up=self.series(0.2, 0.5), ramp_limit_down=self.series(0.2, 0.5))
        own |= self.some(2, p_init=size / 4) | self.some(5, p_set=self.point(size / 4, size / 3))
        if self.commitment and self.rng.random() < 0.6:
            own |= {"committable": True, "p_min_pu": self.series(0.2, 0.45)}
            own |= self.some(0.7, min_up_time=self.pick(1, 2, 3, 6), min_down_time=self.pick(1, 2, 3))
            own |= self.pick({}, {"up_time_before": 2}, {"up_time_before": 0, "down_time_before": 1})
            own |= self.some(start_up_cost=self.series(10, 300), stand_by_cost=self.series(10, 90))
            own |= self.some(shut_down_cost=self.pick(own.get("start_up_cost", 0), self.number(5, 90)))
            own |= self.some(ramp_limit_start_up=0.5, ramp_limit_shut_down=0.6)
            own |= self.some(2, p_nom_mod=size / 4) if self.modules else {}
            own.pop("p_set", None)
        return own

    def stored(self, level, cyclic):
        own = self.some(standing_loss=self.series(0, 0.1), marginal_cost_storage=self.series(0, 1))
        own |= self.some(
            **{cyclic: True, f"{level}_initial": self.number(2, 9)}, marginal_cost=self.series(0, 3)
        )
        own |= self.some(**{f"{cyclic}_per_period": True, f"{level}_initial_per_period": True})
        if self.periods and self.n.investment_period_weightings["years"].max() > 1:
            own[f"{level}_initial_per_period"] = True  # or else PyPSA refuses to count it in a limit
        return own | self.some(3, sign=0.8, p_set=self.point(-2, 0), **{f"{level}_set": self.point(4, 9)})

    def draw(self):
        fuel = {f"fuel {self.seed}": 0.3}
        self.add("Carrier", "gas", co2_emissions=0.2, **fuel, **self.some(**GROWTH))
        self.add("Carrier", "wind", **self.some(**GROWTH))
        for name in ("line", "cable", "heat", "battery", "slack"):
            self.add("Carrier", name)
        self.buses()
        self.plants()
        self.branches()
        self.storage()
        self.limits()

    def buses(self):
        carrier = self.pick("AC", "AC", "DC")
        for bus in "abcd":
            self.add("Bus", bus, carrier=carrier, v_nom=110 if bus == "d" else 220)
        self.add("Bus", "h", carrier="heat")
        for bus in "abcdh":
            self.add("Load", bus, bus=bus, p_set=self.series(5, 45), **self.some(4, sign=1, active=False))
            self.add("Generator", f"shed {bus}", bus=bus, p_nom=1e3, marginal_cost=300, carrier="slack")
            spill = {"p_nom": np.inf, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -20}
            self.add("Generator", f"dump {bus}", bus=bus, carrier="slack", **spill)

    def plants(self):
        for name, bus in zip(("gas", "gas 2", "wind", "wind 2"), "adbc", strict=True):
            own = self.dispatched(60) | self.some(efficiency=self.series(0.3, 0.6)) | self.some(3, sign=0.5)
            if own.get("active", True):
                own |= self.some(2, e_sum_max=self.number(150, 400))
                own |= {} if self.periods else self.some(3, e_sum_min=self.number(20, 60))
            self.add("Generator", name, bus=bus, carrier=name.split()[0], **own)

    def branches(self):
        for ends in ("ab", "bc", "ca", "ba"):
            own = {"x": self.number(5, 30), "r": self.number(1, 9), "length": self.number(10, 90)}
            own |= self.some(2, type="Al/St 240/40 2-bundle 220.0", num_parallel=2, v_ang_max=0.2)
            own |= self.sized("s_nom", 16, 20, plain=ends == "ab") | self.some(s_max_pu=self.series(0.5, 1))
            own |= {} if "v_ang_max" in own else {"carrier": "line"}
            self.add("Line", ends, bus0=ends[0], bus1=ends[1], **own)
        for bus in "ac":
            own = {"x": self.number(0.01, 0.03), "r": 0.004, **self.sized("s_nom", 24, 10, plain=True)}
            own |= self.some(tap_ratio=1.1, phase_shift=self.series(-0.2, 0.2), s_max_pu=self.series(0.7, 1))
            own |= self.some(model="pi", g=0.02, b=0.03) | self.some(2, v_ang_max=0.7)
            own |= self.pick({}, {}, {"phase_shift_min": -0.3, "phase_shift_max": 0.4})
            if self.some(4, typed=True):
                own |= {"type": "100 MVA 220/110 kV", "tap_position": 2, "num_parallel": 2}
            self.add("Transformer", bus, bus0=bus, bus1="d", **own)
        two_way = self.dispatched(20) | self.some(p_min_pu=-0.8, efficiency=self.series(0.8, 1), length=40)
        self.add("Link", "cable", bus0="b", bus1="d", carrier="cable", **two_way)
        ports = {"bus2": "c", "efficiency2": self.series(-0.3, 0.4), "efficiency": self.series(0.9, 3)}
        self.add("Link", "pump", bus0="a", bus1="h", carrier="heat", **ports, **self.dispatched(20))
        rates = {"rate0": self.series(-1.2, -0.4), "rate1": self.series(0.8, 2)}
        rates |= self.some(bus2="b", rate2=-0.2)
        self.add("Process", "boiler", bus0="c", bus1="h", carrier="heat", **rates, **self.dispatched(20))

    def storage(self):
        own = self.sized("p_nom", 20, 30) | self.stored("state_of_charge", "cyclic_state_of_charge")
        own |= self.some(efficiency_store=self.series(0.7, 1), efficiency_dispatch=self.series(0.7, 1))
        own |= self.some(max_hours=3, inflow=self.series(0, 25), spill_cost=self.series(0, 5))
        own |= self.some(p_min_pu=self.series(-0.9, -0.4), p_max_pu=self.series(0.4, 0.9))
        own |= self.some(4, p_dispatch_set=self.point(0, 2), p_store_set=self.point(2, 4))
        self.add("StorageUnit", "lake", bus="b", carrier=self.pick("battery", "gas"), **own)
        own = self.sized("e_nom", 60, 4) | self.stored("e", "e_cyclic")
        own |= self.some(e_min_pu=self.series(-0.2, 0.1), e_max_pu=self.series(0.6, 1))
        self.add("Store", "tank", bus=self.pick("h", "c"), carrier=self.pick("battery", "gas"), **own)

    def stores(self):
        return self.rows["StorageUnit"][f"lake {self.seed}"], self.rows["Store"][f"tank {self.seed}"]

    def refilled(self):
        """Whether fuel is stored afresh in each period. PyPSA then fails on a limit for one period."""
        return any("gas" in own["carrier"] and "initial_per_period" in " ".join(own) for own in self.stores())

    def limits(self):
        kinds = {
            "primary_energy": ("fuel", 40, 120),
            "operational_limit": (self.pick("gas", "wind"), 100, 400),
            "transmission_volume_expansion_limit": ("line, cable", 1500, 3000),
            "transmission_expansion_cost_limit": ("cable, line", 700, 2500),
            "tech_capacity_expansion_limit": ("wind", 30, 90),
        }
        for kind, (attribute, low, high) in kinds.items():
            if self.rng.random() < 0.4 or (self.scenarios and kind.startswith("tech")):
                continue
            own = {"sense": self.pick(*["<="] * 6, ">=", "=="), "constant": self.number(low, high)}
            if self.periods and self.some(0.7, dated=True) and not (attribute == "fuel" and self.refilled()):
                own["investment_period"] = self.pick(*YEARS)
            elif self.periods and not kind.startswith("t"):
                own["constant"] *= 6
            self.add("GlobalConstraint", kind, type=kind, carrier_attribute=attribute, **own)
        gas = self.rows["Generator"][f"gas {self.seed}"]
        if (
            not self.scenarios
            and gas.get("p_nom_extendable")
            and gas.get("active", True)
            and self.some(local=True)
            and not any("gas" in own["carrier"] for own in self.stores())  # PyPSA would mix up their buses
        ):
            own = {"type": "tech_capacity_expansion_limit", "sense": "<=", "constant": 30}
            self.add("GlobalConstraint", "local", carrier_attribute="gas", bus="a", **own)

    def own(self, *components):
        """The island's assets of these kinds."""
        for component in components:
            for name, own in self.rows[component].items():
                if name.endswith(f" {self.seed}") and "capital_cost" in own:
                    yield component, own

    def losses(self):
        for _, own in self.own("Line", "Transformer"):
            own.setdefault("s_nom_max", 3 * own["s_nom"])
            own["r"] *= (
                self.pick(0, 1, 10, 10) if self.rows["Bus"][f"a {self.seed}"]["carrier"] == "AC" else 10
            )

    def delays(self):
        for component, own in self.own("Link", "Process"):
            ports = ([""] if component == "Link" else ["0", "1"]) + ["2"] * ("bus2" in own)
            for port in ports:
                own[f"delay{port}"] = self.pick(0, 1, 2, 3, 5, 6)
                own[f"cyclic_delay{port}"] = self.pick(True, False)

    def maintenance(self):
        for _, own in self.own("Generator", "Link", "Process"):
            if "p_set" not in own and self.some(0.6, maintained=True):
                own |= {"maintainable": True, "maintenance_duration": self.pick(1, 2.5, 3, 3.5)}
                own |= self.some(maintenance_pu=self.number(0.2, 0.8))
                own |= self.some(maintenance_events=2) if own["maintenance_duration"] < 3 else {}
                own.setdefault("p_nom_max", 3 * own["p_nom"])

    def curve(self, low, high, end=1.0):
        """Rising as often as not. The value at 0 has no effect."""
        x = np.linspace(0, end, self.pick(2, 3, 4))
        x[1:-1] *= self.number(0.6, 1.2)
        y = self.rng.uniform(low, high, len(x)).round(3)
        return dict(zip(x.tolist(), (np.sort(y) if self.pick(True, False) else y).tolist(), strict=True))

    def curves(self):
        for component, own in self.own("Generator", "Link", "Process", "StorageUnit", "Store", "Line"):
            nominal = next(key for key in own if key.endswith("_nom"))
            if own.get(f"{nominal}_extendable"):
                if "overnight_cost" not in own and self.some(0.6, curved=True):
                    price = own["capital_cost"]
                    own["capital_cost"] = self.curve(0.3 * price, 2 * price, 2.5 * own[nominal])
                continue
            if component != "Line" and self.some(0.6, curved=True):
                own["marginal_cost"] = self.curve(2, 40)
            for attribute in {"Link": ["efficiency"], "Process": ["rate1"]}.get(component, []):
                own |= self.some(0.6, **{attribute: self.rising(0.6, 1.4)})
            if component == "Generator":
                own |= self.some(0.6, efficiency=self.rising(0.4, 0.5))
            if "bus2" in own:
                own |= self.some(
                    **{"efficiency2" if component == "Link" else "rate2": self.rising(-0.3, -0.2)}
                )

    def rising(self, low, high):
        """Efficiencies under which output and fuel grow with dispatch, as PyPSA on HiGHS needs."""
        return {x: self.number(low, high) for x in (0.0, self.number(0.2, 0.4), 1.0)}
