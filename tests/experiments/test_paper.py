"""The paper's experiment, on a drawn network."""

from importlib import import_module

import pandas as pd

import matheur as mh
from tests.commands import ROOT
from tests.small import drawn_transit


def test_each_attitude_is_tabulated_and_drawn(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    methods = mh.FixAndLazy(gap=1e-4, n_jobs=1), mh.Full(gap=1e-4, n_jobs=1)
    rows = import_module("paper").experiment(drawn_transit(0), *methods, "lost_passengers", tmp_path)
    table = pd.DataFrame(rows).set_index("attitude")
    assert table.index.tolist() == ["neutral", "TSD", "ECSD", "both"]
    assert ((table["cost"] / table["full cost"] - 1).abs() < 2e-4).all()
    assert table.loc["both", "cost"] > table.loc["neutral", "cost"]
    assert table.loc["both", "path surplus"] < table.loc["neutral", "path surplus"]
    assert len(list(tmp_path.glob("network-3-*.svg"))) == 4
