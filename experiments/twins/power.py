"""Power systems in GW, Mt and millions. A scenario is a day of hours, or a year of such days."""

import numpy as np
from scipy.signal import lfilter

import matheur as mh
from twins.parts import row, spanning_network, tree_of

HOURS = range(24)
DAYS = 365  # that one day stands for in a period
LOST_LOAD = 3.0  # millions for each GWh, as are the running costs
# The running cost, and the Mt of CO2 for each GWh.
FUELS = {"coal": (0.085, 9.5e-4), "ccgt": (0.06, 3.7e-4), "ocgt": (0.11, 5.5e-4)}
RENEWABLES = {"wind": 1300, "solar": 700}


def weather(random, days, places, year=None):
    """Load (about 1), wind and sun, as day x place x hour. The days are spread over `year` days."""
    hour = np.arange(24) + 0.5
    summer = -np.cos(2 * np.pi * (np.arange(days) + 0.5) / (year or days))[:, None, None]

    def noise(count, memory):
        shocks = random.normal(size=(count, days * 24 + 100)) * np.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], shocks)[:, 100:].reshape(count, days, 24).swapaxes(0, 1)

    heat = np.maximum(summer, 0) * np.exp(-(((hour - 15.5) / 5) ** 2))
    daily = 0.2 * np.exp(-(((hour - 11) / 5) ** 2)) + 0.17 * np.exp(-(((hour - 19) / 3) ** 2))
    load = (0.76 + daily + 0.08 * summer + 0.6 * heat) * (
        1 + 0.05 * noise(1, 0.98) + 0.03 * noise(places, 0.9)
    )
    wind = 1 / (1 + np.exp(1.1 + 0.9 * summer - 1.8 * noise(1, 0.95) - 1.3 * noise(places, 0.9)))
    sky = np.clip(1.6 * np.cos(np.pi * (hour - 12) / (12 + 2 * summer)), 0, 1) * (abs(hour - 12) < 8)
    solar = sky * np.clip(0.78 + 0.12 * noise(places, 0.95), 0.1, 1)
    return {"load": load.round(4), "wind": wind.round(3), "solar": solar.round(3)}


def _by_hour(series):
    return {
        f"{kind}{place}_{h}": values[..., place, h]
        for kind, values in series.items()
        for place in range(values.shape[-2])
        for h in HOURS
    }


def _tree(random, nodes, periods=8, rate=0.05, graph=False):
    def child(parent, place):
        return {
            "growth": parent["growth"] * (1.05 + 0.3 * place),
            "learning": parent["learning"] * random.uniform(0.7, 1),
            "life": max(parent["life"] - 0.2, 0.2),  # the share of an asset's life that the horizon sees
            "gas": parent["gas"] * random.uniform(0.7, 1.5),
        }

    return tree_of(nodes, periods, rate, {"growth": 1, "learning": 1, "life": 1, "gas": 1}, child, graph)


class System:
    """Elements, activities and rows, with each place's supply in each hour."""

    def __init__(self, random, places, days=DAYS):
        self.random, self.days = random, days
        self.elements, self.activities, self.rows = [], [], []
        self.supply = [[{} for _ in HOURS] for _ in range(places)]

    def unit(self, name, size, price):
        cost = (round(size * price * self.random.uniform(0.93, 1.07), 1), "life")
        self.elements.append(mh.Element(name, "binary", size, values={"cost": cost}))
        return name

    def amount(self, name, most, price, **steps):
        values = {"cost": (price, "learning", "life")}
        self.elements.append(mh.Element(name, "continuous", most, values=values, **steps))

    def hourly(self, name, place=None, sign=1, fields=lambda h: {}, **alike):
        names = [f"{name}_{h}" for h in HOURS]
        self.activities += [mh.Activity(names[h], **alike, **fields(h)) for h in HOURS]
        for h in HOURS if place is not None else ():
            self.supply[place][h][names[h]] = sign
        return names

    def thermal(self, fuel, place, prices=(), **fields):
        cost, co2 = (self.days * value for value in FUELS[fuel])
        values = {"cost": (cost, *prices) if prices else cost, "co2": co2}
        return self.hourly(f"{fuel}{place}", place, values=values, **fields)

    def renewable(self, kind, place, most, **steps):
        self.amount(name := f"{kind}{place}", most, RENEWABLES[kind], **steps)
        self.hourly(name, place, fields=lambda h: {"requires": {name: f"{name}_{h}"}})

    def battery(self, place, most, **steps):
        self.amount(name := f"battery{place}", most, 800, **steps)
        charge = self.hourly(f"charge{place}", place, -1, requires={name: 1})
        discharge = self.hourly(f"discharge{place}", place, requires={name: 1})
        stored = self.hourly(f"stored{place}", requires={name: 4})
        for h in HOURS:
            self.rows.append(
                row({stored[h]: 1, stored[h - 1]: -1, charge[h]: -0.92, discharge[h]: 1.087}, "==")
            )

    def line(self, element, start, end, existing):
        flows = self.hourly(f"flow{start}to{end}", end, lower=None)
        for h, flow in enumerate(flows):
            self.supply[start][h][flow] = -1
            self.rows += [row({flow: sign}, "<=", existing, capacity={element: -1}) for sign in (1, -1)]
        return flows

    def commit(self, name, output, size, units):
        """Whole units on line, with a least output and a cost for each start."""
        on = self.hourly(f"on_{name}", integer=True, upper=units)
        starts = self.hourly(f"start_{name}", values={"cost": 0.06 * size * self.days})
        for h in HOURS:
            self.rows += [
                row({output[h]: 1, on[h]: -size}, "<="),
                row({output[h]: 1, on[h]: -0.4 * size}, ">="),
                row({starts[h]: 1, on[h]: -1, on[h - 1]: 1}, ">="),
                row({on[h]: 1} | {starts[h - back]: -1 for back in range(4)}, ">="),  # four hours up
            ]
        return on

    def problem(self, tree, scenarios, demand):
        for place, hours in enumerate(self.supply):
            self.hourly(f"shed{place}", place, values={"cost": LOST_LOAD * self.days})
            self.rows += [row(hours[h], "==", (*demand(place, h), "growth")) for h in HOURS]
        return mh.Problem(tree, self.elements, scenarios, mh.Operation(self.activities, self.rows))


def energy(random, nodes, days, priced=False, committed=False):
    """Three zones in a ring, with coal, gas, wind, sun and batteries."""
    series, system, steps = weather(random, days, 3), System(random, 3), {"min_step": 0.3, "max_step": 2}
    for zone in range(3):
        coal = system.thermal("coal", zone, upper=1.3)
        if committed:
            system.commit(f"coal{zone}", coal, 0.325, 4)
        for fuel, size, price in (("ccgt", 0.4, 1040), ("ocgt", 0.2, 640)):
            built = {system.unit(f"{fuel}{zone}_{1000 * s:.0f}", s, price): -1 for s in (size, 2 * size)}
            used, share = system.thermal(fuel, zone, ("gas", "spot") if priced else ()), 1
            if committed and fuel == "ccgt":
                used, share = system.commit(f"ccgt{zone}", used, size, 3), size
            system.rows += [row({name: share}, "<=", capacity=built) for name in used]
        system.line(system.unit(f"line{zone}_400", 0.4, 305), zone, (zone + 1) % 3, 0.2)
        for kind in RENEWABLES:
            system.renewable(kind, zone, 6, **steps)
        system.battery(zone, 3, **steps)
    data = _by_hour(series | {"load": 1.45 * series["load"]})
    if priced:
        data["spot"] = random.lognormal(0, 0.25, days).round(3)
    return system.problem(_tree(random, nodes), mh.Scenarios(data), lambda z, h: [f"load{z}_{h}"])


def prices(random, nodes, days):
    """The price of gas differs by node and by day."""
    return energy(random, nodes, days, priced=True)


def commitment(random, nodes, days):
    """Coal and combined cycles run in whole units."""
    return energy(random, nodes, days, committed=True)


def limits(problem):
    """Caps on emissions, along the paths and in the days of the second stage."""
    stages = range(2, min(len(problem.tree.periods), 3) + 1)
    surplus = {"max_surplus": 20, "max_expected_surplus": 3, "max_probability": 0.34}
    return [
        *(mh.TSD("co2", stage=stage, threshold=35 + 15 * stage, **surplus) for stage in stages),
        mh.ECSD(
            "co2", stage=stages[0] if stages else 1, threshold=35, max_surplus=30, max_expected_surplus=4
        ),
    ]


def grid(random, nodes, days, buses=73):
    """DC power flow on a meshed grid in three regions, all of whose lines can be strengthened."""
    points = random.uniform(0, 1, (buses, 2))
    region = np.argsort(np.argsort(points[:, 0])) * 3 // buses
    series, system = weather(random, days, buses), System(random, buses)
    angles = [system.hourly(f"angle{bus}", lower=None, upper=None) for bus in range(buses)]
    system.rows += [row({angle: 1}, "==") for angle in angles[0]]
    for (a, b), length in spanning_network(random, points, round(1.64 * buses)).items():
        system.amount(name := f"line{a}to{b}", 0.5, round(100 + 2000 * length, 1))
        reactance = round(0.02 + length, 3)
        for h, flow in enumerate(system.line(name, a, b, random.choice([0.175, 0.5]))):
            system.rows.append(row({flow: reactance, angles[a][h]: -1, angles[b][h]: 1}, "=="))

    def some(share):
        return random.choice(buses, round(share * buses), replace=False).tolist()

    for fuel, share, size in (("coal", 0.14, 0.2), ("ocgt", 0.26, 0.25)):
        for bus in some(share):
            system.thermal(fuel, bus, upper=size)
    for bus in some(0.2):
        system.thermal("ccgt", bus, requires={system.unit(f"ccgt{bus}", 0.4, 1040): 1})
    data = {}
    for kind, share, most in (("wind", 0.06, 4), ("solar", 0.19, 2)):
        for bus in some(share):
            system.renewable(kind, bus, most)
            data |= {f"{kind}{bus}_{h}": series[kind][:, bus, h] for h in HOURS}
    for bus in some(0.33):
        system.battery(bus, 1)
    data |= _by_hour({"load": series["load"][:, :3]})
    loads = (4.4 * random.dirichlet(np.full(buses, 2))).round(4)
    return system.problem(
        _tree(random, nodes), mh.Scenarios(data), lambda bus, h: [loads[bus], f"load{region[bus]}_{h}"]
    )


def seasons(random, nodes, years, days=365):
    """One windy place over whole years, with hydrogen carried from day to day."""
    series = weather(random, years * days, 1, days)
    system = System(random, 1, days=8 * 365 / days)  # a stage's year stands for eight
    system.renewable("wind", 0, 300)
    system.battery(0, 60)
    for name, most, price in (("electrolyser", 100, 440), ("turbine", 80, 520), ("cavern", 1e5, 1.5)):
        system.amount(name, most, price)
    system.amount("gas", 80, 690)
    system.thermal("ccgt", 0, (5.0,), requires={"gas": 1})  # dear, as under a high price of carbon
    reactors = {system.unit(f"nuclear{k}", 3.2, 8400): -1 for k in range(4)}
    nuclear = system.hourly("nuclear", 0, values={"cost": 0.01 * system.days})
    made = system.hourly("electrolyse", 0, -1, requires={"electrolyser": 1})
    burnt = system.hourly("burn", 0, requires={"turbine": 1})
    held = system.hourly("hydrogen", requires={"cavern": 1})
    for h in HOURS:
        change, before = {held[h]: 1, made[h]: -0.7, burnt[h]: 2.0}, {held[h - 1]: -1}
        system.rows.append(row(change | before, "==") if h else row(change, "==", previous=before))
        system.rows.append(row({nuclear[h]: 1}, "<=", capacity=reactors))
    data = _by_hour({kind: series[kind].reshape(years, days, 1, 24) for kind in ("load", "wind")})
    tree = _tree(random, nodes, days, 0, graph=True)
    return system.problem(tree, mh.Scenarios(data, periods=days), lambda _, h: [35, f"load0_{h}"])
