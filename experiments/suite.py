"""The problems of the scoreboard, in sets, each with its gap and the best plan known.

quick        Synthetic problems of every kind, which need no files.
conformance  The small problems of tests/conformance, to 0.01%.
tuned        The families that the search was developed on.
other-trees  Sioux Falls under other budgets and growth.
models       Four models in Pyomo rules, from models/.
more-models  Three more, on which the search may be developed.
held-out     Two on which it never is. They are run only to judge a finished change.
networks     Fixed-charge network designs.
smps         Public stochastic programs, to 0.1%.
pypsa        PyPSA networks.

The sets `tuned`, `other-trees`, `networks`, `smps` and `pypsa` hold other people's data, and are read from
a folder that is not in the repository. docs/performance.md credits the data and the values.
"""

import csv
import shutil
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
from draws import redraw
from twins import twin

import matheur as mh

HERE = Path(__file__).resolve().parent
CONFORMANCE = HERE.parent / "tests" / "conformance"
TWIN = "twin:"


@dataclass(frozen=True)
class Entry:
    name: str
    source: str  # relative to the folder of benchmark files
    best_known: float | None = None
    gap: float = 0.01
    time_limit: float = 120
    arguments: dict = field(default_factory=dict)
    draw: int = 0
    sense: str | None = None  # for all that are maximised: scores need it, and a file may not say it
    tree: dict = field(default_factory=dict)  # other columns for a case folder's tree.csv

    def drawn(self, draw):
        """Another draw of its family, of which no plan is known."""
        return replace(self, name=f"{self.name}-draw-{draw}", best_known=None, draw=draw) if draw else self

    def load(self, folder):
        if self.source.startswith(TWIN):
            return twin(self.source.removeprefix(TWIN), self.draw)
        if self.source.endswith(".py"):
            return mh.load(self.source, seed=self.draw, **self.arguments)
        if folder is None and not Path(self.source).is_absolute():
            raise mh.InputError(f"{self.name} is not in the repository; name its folder with --files")
        path = Path(folder or "", self.source)
        problem = _on_tree(path, self.tree) if self.tree else mh.load(path)
        problem = problem.replace(sense=self.sense) if self.sense else problem
        return redraw(problem, self.draw) if self.draw else problem


def _on_tree(case, columns):
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(case, Path(folder, case.name), ignore=shutil.ignore_patterns("tree.csv"))
        copy.chmod(0o700)
        pd.read_csv(case / "tree.csv").assign(**columns).to_csv(copy / "tree.csv", index=False)
        return mh.load(copy)


def _model(name, size, best_known=None, **more):
    source = str(HERE / "models" / f"{name}.py")
    sense = "maximize" if name == "chemical_plants" else None
    return Entry(f"{name}-{size}", source, best_known, arguments={"size": size}, sense=sense, **more)


def _file(source, best_known=None, **more):
    return Entry(Path(source).stem, source, best_known, **more)


def _conformance():
    rows = csv.DictReader((CONFORMANCE / "optima.csv").read_text("utf-8").splitlines())
    optima = {row["file"]: None if row["optimum"] == "infeasible" else float(row["optimum"]) for row in rows}
    return [_file(str(CONFORMANCE / name), optimum, gap=1e-4) for name, optimum in optima.items()]


_MODELS = ("co2_pipeline", "water_supply", "ev_charging", "wafer_fab")
_MORE_MODELS = ("telecom_links", "chemical_plants", "biofuel_supply")
_SIZES = ("small", "medium")
_TWINS = ("energy-13x24", "energy-7x12-risk", "prices-7x24", "commitment-3x4", "seasons-1x1", "supply-15x10")
_LONG = {"time_limit": 600}

SETS = {
    "quick": [
        *(Entry(f"twin-{name}", TWIN + name, time_limit=20) for name in (*_TWINS, "netdes-15-10")),
        *(_model(name, "tiny", time_limit=20) for name in _MODELS),
    ],
    "conformance": _conformance(),
    "tuned": [
        _file("energy-13x24.json", 29370.78),
        _file("energy-13x24-risk.json", 35040.96),
        _file("energy-13x366.json", 30976.45),
        _file("energy-121x366.json", 35997.35, **_LONG),
        _file("prices-13x366.json", 35549.01),
        _file("commitment-13x24.json", 30802.99),
        _file("supply-31x20.json", 50039.05),
        _file("supply-31x20-b.json", 48934.02),
        _file("transit-7x8.json", 9515.87),
        _file("transit-7x8-risk.json", 10492.27),
        _file("transit-40x8.json", 10638.35, **_LONG),
        _file("sioux-falls", 4104150, **_LONG),
        _file("genx-year", 11308606449),
        _file("uk-needless-shedding"),
        _file("seasons-7x8.json", 391822.72, **_LONG),
        _file("grid-7x52.json", 25519.01, **_LONG),
    ],
    "other-trees": [
        Entry(f"sioux-falls-{name}", "sioux-falls", time_limit=300, tree={"budget": budget, "growth": growth})
        for name, budget, growth in [
            ("rich", (40000, 30000, 30000), (1, 1.2, 2.0)),
            ("even", (20000, 25000, 20000), (1, 1.3, 2.0)),
            ("late", (15000, 25000, 35000), (1, 0.9, 1.7)),
        ]
    ],
    "models": [
        _model("co2_pipeline", "small", 10086.92),
        _model("co2_pipeline", "medium", 20029.1),
        _model("water_supply", "small", 494.8759),
        _model("water_supply", "medium", 1953.9101),
        _model("ev_charging", "small", 9877.348),
        _model("ev_charging", "medium", 19876.9),
        _model("wafer_fab", "small", 380.2592),
        _model("wafer_fab", "medium", 766.7776),
    ],
    "more-models": [_model(name, size) for name in _MORE_MODELS for size in _SIZES],
    "held-out": [_model(name, size) for name in ("relief_depots", "battery_recycling") for size in _SIZES],
    "networks": [
        _file("netdes-30-10-L-01.json", 86584.8),
        _file("netdes-30-20-H-01.json", 93967.9),
        _file("netdes-30-30-L-02.json", 135799.8),
        _file("netdes-50-10-L-02.json", 240319.4),
        _file("multicommodity-r04-1x128.json", 43144.96, gap=0.001),
        _file("multicommodity-r06-1x128.json", 702438.1, gap=0.001),
        _file("multicommodity-r10-1x64.json", 770732.7, gap=0.001),
        _file("multicommodity-r07-7x64.json", 112780, gap=0.001),
        _file("eastern-massachusetts", 2264271.4),
    ],
    "smps": [
        _file(f"smps/{name}.cor", value, gap=0.001, sense="maximize" if name == "saphir_50" else None)
        for name, value in {
            "sslp_10_50_2000": -347.262,
            "dcap233_500": 1737.5207,
            "dcap342_500": 1904.803,
            "smkp1": 9339.15,
            "semi2": 1534.3296,
            "4node_32768": 446.85625,
            "rand2_10000": 231.70619,
            "saphir_50": 129505616.3,
            "pltexpA4_16": -18.849337,
            "fxm4_16": 18438.995,
        }.items()
    ],
    "pypsa": [
        _file("../data/pypsa/district-heat.nc"),
        _file("../data/pypsa/gems-60x168.nc"),
        _file("rts-3x8784.nc"),
        _file("genx-3x8760.nc", 9765856582),
        _file("../data/pypsa/earth-15.nc", **_LONG),
        _file("../data/pypsa/france-150x365.nc", **_LONG),
        _file("rts-21x8784.nc", **_LONG),
    ],
}


def select(names, draws=0):
    """By set, the entries that these names of sets and problems stand for, each with its other draws."""
    known = [*SETS, *(entry.name for entries in SETS.values() for entry in entries)]
    if strays := [name for name in names if name not in known]:
        raise mh.InputError(f"unknown set or problem {strays[0]!r}; the sets are {', '.join(SETS)}")
    chosen = {
        title: [e.drawn(k) for e in entries if {title, e.name} & set(names) for k in range(draws + 1)]
        for title, entries in SETS.items()
    }
    return {title: entries for title, entries in chosen.items() if entries}
