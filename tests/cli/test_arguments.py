"""Arguments as users type them."""

import pytest
from typer.testing import CliRunner

import matheur as mh
from matheur.cli.app import app
from tests.commands import shop

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


def test_the_command_line_takes_a_percentage_and_a_table_of_scenarios(workspace):
    def run(line):
        return CliRunner().invoke(app, [*line.split(), "--jobs", "1"])

    mh.write_problem(shop(), "shop.json")
    assert "gap=0.005" in run("solve shop.json --gap 0.5% --out out --no-track").stdout
    assert (workspace / "out" / "checkpoint.npz").exists()
    assert run("solve shop.json --gap tight").exit_code == 2
    (workspace / "fresh.csv").write_text("scenario;Demand;probability\na;10;0,75\nb;20;0,25\n")
    assert "172.5" in run("evaluate shop.json out --scenarios fresh.csv").stdout
