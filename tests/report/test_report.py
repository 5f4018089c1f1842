import json
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur.report.outcome_plots import expected_parts
from matheur.report.page import render
from matheur.report.system_view import topics
from matheur.report.words import figure, percent
from tests.commands import CONFORMANCE, ROOT, shop

HOSTILE = "_</text></svg><script>alert(1)</script><img src=x> $\\frac{$ 风电 \x00"
CHROMIUM_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1020,900"
)


def solved(problem):
    return mh.solve(problem, mh.Full(n_jobs=1, gap=1e-4))


def kinds(page):
    return re.findall(r'<figure id="plot-([\w-]+)"', page)


def on_a_tree(problem, branching, **changes):
    tree = mh.tree_from_branching(branching, parameters={"growth": 1}, growth={"growth": [1, 1.2, 1.3]})
    return problem.replace(tree=tree, scenarios=problem.scenarios["all"], **changes)


@pytest.fixture(scope="module")
def everything():
    """A result with every plot, in which all that a user can name has a hostile name."""
    stations = {HOSTILE: {"x": 0, "y": 0, "element": HOSTILE}, "b": {"x": 1, "y": 1}}
    network = {
        "stations": stations,
        "edges": [{"from": HOSTILE, "to": "b", "line": HOSTILE, "element": HOSTILE}],
    }
    nodes = [
        mh.Node(HOSTILE, parameters={"growth": 1}),
        mh.Node("later", HOSTILE, parameters={"growth": 1.3}),
    ]
    nodes = [replace(node, parameters={**node.parameters, HOSTILE: k}) for k, node in enumerate(nodes)]
    nodes[1:] = [
        replace(nodes[1], probability=0.5),
        mh.Node('">' + HOSTILE, HOSTILE, 0.5, nodes[0].parameters),
    ]
    metadata = {
        "network": network,
        "description": HOSTILE,
        "units": {"cost": HOSTILE, "capacity": HOSTILE},
        "elements": {HOSTILE: {"technology": HOSTILE, "place": HOSTILE}},
        "understood": {HOSTILE: [{HOSTILE: HOSTILE}]},
    }
    problem = shop(plant=HOSTILE, name=HOSTILE, metadata=metadata)
    problem = problem.replace(
        tree=mh.Tree(nodes, [1, 1]),
        risk=[mh.ECSD("cost", node=HOSTILE, threshold=15, max_surplus=10, max_expected_surplus=10)],
    )
    return replace(solved(problem), cluster_labels={HOSTILE: np.array([0, 1])}, reason=HOSTILE)


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("needs chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in CHROMIUM_FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root otherwise
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        chromium.set_network_conditions(offline=True, latency=0, throughput=0)
        yield chromium


def test_the_report_opens_offline_and_names_stay_text(browser, everything, tmp_path):
    mh.write_report(everything, path := tmp_path / "report.html")
    browser.get(path.as_uri())
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith(("data:", "chrome:"))} == {path.as_uri()}
    assert browser.find_elements("css selector", "script, img") == []
    assert "<script>alert(1)</script>" in browser.find_element("tag name", "h1").text
    assert browser.find_element("tag name", "h2").text == "Build now"
    invested, expected, *_ = (part.text for part in browser.find_elements("css selector", ".figures dd"))
    assert invested.startswith(figure(everything.costs.query("part == 'investment'")["value"].iloc[0], 5))
    assert expected.startswith(figure(everything.objective, 5))
    assert not browser.find_element("id", "plot-convergence").is_displayed()
    assert kinds(browser.page_source) == [
        "network",
        "risk",
        "tree",
        "network-later",
        "convergence",
        "clusters",
    ]


@pytest.mark.parametrize("width", [1100, 360])
def test_the_page_fits_a_desktop_and_a_phone(browser, everything, tmp_path, width):
    mh.write_report(everything, path := tmp_path / "report.html")
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(path.as_uri())
    browser.execute_script("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    plots = browser.find_elements("css selector", "figure svg")
    assert len(plots) == 8
    assert all(300 < plot.size["width"] < 500 and plot.size["height"] > 100 for plot in plots)
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_labels_in_a_tree_of_a_thousand_nodes_do_not_collide(browser, tmp_path):
    result = solved(on_a_tree(shop(), [3] * 6))
    assert len(page := render(result)) < 500_000
    assert "364 of 1,093 nodes" in page
    picture = mh.plot(result, "tree")._repr_svg_()
    (path := tmp_path / "tree.html").write_text(f'<div id="plot-tree">{picture}</div>', "utf-8")
    browser.get(path.as_uri())
    script = "return [...document.querySelectorAll('#plot-tree text')].map(t => t.getBoundingClientRect())"
    boxes = np.array(
        [[box[side] for side in ("left", "top", "right", "bottom")] for box in browser.execute_script(script)]
    )
    overlap = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(boxes[:, None, :2], boxes[:, :2])
    assert len(boxes) > 40
    assert (overlap.min(axis=2) > 2).sum() == len(boxes)  # each with itself
    assert "121 of 1,093 nodes" in browser.page_source


@pytest.mark.parametrize(
    ("source", "plots", "words"),
    [
        (
            CONFORMANCE / "27-everything.json",
            ["risk", "tree", "convergence"],
            "threshold",
        ),
        (min((ROOT / "tests" / "smps").glob("*.cor")), ["risk", "convergence"], "Decide now"),
        (shop(price=100), ["risk", "convergence"], "Nothing is built"),
        (shop(sense="maximize"), ["risk", "convergence"], "probability of less"),
        (CONFORMANCE / "28-infeasible-demand.json", [], "Infeasible"),
    ],
)
def test_a_report_holds_what_its_result_has(source, plots, words):
    page = render(solved(mh.load(source)))
    assert kinds(page) == plots
    assert words in page
    assert not re.search(r">(nan|None)<", page)


def test_the_questions_come_in_a_planners_order_and_their_answers_agree_with_the_result():
    result = solved(on_a_tree(shop(metadata={"units": {"cost": "k€", "capacity": "t"}}), [3]))
    page = " ".join(re.sub(r"<(svg|style).*?</\1>|<[^>]*>", " ", render(result), flags=re.S).split())
    worst = result.risk.query("over == 'paths' and stage == 2")["worst"].item()
    parts = [
        "Build now: plant (20 t).",
        f"In the worst future {figure(worst, 5)} k€",
        "plant 20 t",
        "in all 8 scenarios of the 4 nodes",
        f"{figure(result.objective, 4)} Risk over the 3 paths",
        "on the path to root.3 (growth 1.3)",
        "plant 0 to 6 t",
        "root.1 33.3% growth 1 Nothing is built. root.2 33.3% growth 1.2 plant 4 t",
        "How the search went",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_an_energy_case_shows_its_system_in_its_units():
    result = mh.solve(mh.example("energy", size="small", scenarios=2), mh.Full(n_jobs=1, gap=0.05))
    tables = mh.EnergyResults(result).tables(prices=True)
    shown = {topic.heading: topic.table for topic in topics(result.problem, tables)}
    coal = shown["Capacity in service (GW)"].set_index("technology").loc["coal"]
    assert coal.tolist() == ["3.3", "0"]
    demand = tables["reliability"].query("stage == 2").eval("probability * demand").sum()
    assert shown["Reliability"].iloc[0].tolist()[::2] == ["demand (GWh)", figure(demand, 4)]
    prices = shown["Prices ($/MWh)"].set_index("zone")  # the case counts in M$ and GWh
    first = tables["prices"].query("stage == 1").set_index("zone")["mean"]
    assert prices["stage 1"].to_dict() == {zone: figure(1000 * first[zone], 4) for zone in ("north", "south")}
    assert "Energy supplied in a period (GWh)" in render(result)


def test_a_bound_under_given_decisions_is_not_claimed_for_all_plans(tmp_path):
    result = solved(shop())
    assert "No plan can do better" in render(result)
    given = mh.evaluate(result.problem, {"now": {"plant": 5}}, mh.Full(n_jobs=1)).result
    assert "among plans with the given decisions" in given.summary()
    page = render(mh.read_result(given.save(tmp_path), given.problem))
    assert "No plan can do better" not in page
    assert "No plan with the given decisions can do better" in page


@pytest.mark.parametrize("junk", ["text", 3, None, ["a"], {"cost": 3, "plant": "x", "Series": [1], "a": []}])
def test_metadata_of_the_users_own_is_passed_over(everything, junk):
    metadata = dict.fromkeys(("units", "elements", "understood", "description"), junk)
    result = replace(everything, problem=everything.problem.replace(metadata=metadata))
    assert "What was understood" not in render(result, lambda: False)
    assert "Build now" in result.summary()


def test_a_report_out_of_time_keeps_its_tables(everything):
    page = render(everything, lambda: False)
    assert kinds(page) == ["tree"]  # which needs no Matplotlib
    assert "Build now" in page
    assert "left out" in page


def test_plots_show_the_results_figures():
    result = solved(on_a_tree(shop(), [3]))
    assert expected_parts(result).sum() == pytest.approx(result.objective)
    assert sum(bar.get_width() for bar in mh.plot(result, "costs").axes[0].patches) == pytest.approx(
        result.objective
    )
    worst = result.risk.query("over == 'paths' and stage == 2")["worst"].item()
    values, chances = mh.plot(result, "risk").axes[0].lines[0].get_data()
    assert (values[1], *chances) == pytest.approx((worst, 0, 1 / 3, 2 / 3, 1))
    assert "23.33  (20 to 26)" in [text.get_text() for text in mh.plot(result, "capacity").axes[0].texts]
    with pytest.raises(mh.InputError, match="no network plot: its problem's metadata has no network"):
        mh.plot(result, "network")
    with pytest.raises(mh.InputError, match="'convergence'"):
        mh.plot(result, "pie")


@pytest.mark.parametrize(
    "network",
    [
        "a text",
        {"stations": {}, "edges": []},
        {"stations": {"a": {"x": "east", "y": 0}}, "edges": []},
        {"stations": {"a": {"x": float("nan"), "y": 0}}, "edges": []},
        {"stations": {"a": {"x": 0, "y": 0}}, "edges": [{"from": "a", "to": "nowhere"}]},
        {"stations": {"a": {"x": 0, "y": 0, "element": "nothing"}}, "edges": []},
    ],
)
def test_a_malformed_network_is_left_out_with_a_warning(network):
    result = solved(shop(metadata={"network": network}))
    with pytest.warns(mh.MatheurWarning, match="not drawn"), pytest.raises(mh.InputError, match="malformed"):
        mh.plot(result, "network")


@pytest.mark.parametrize(
    ("costs", "scale"),
    [([2, 3, 4, 9], "linear"), ([2, 3, 4, 9e3], "log"), ([-2, 0, 3, 4, 9e6], "symlog"), ([0, 0], "linear")],
)
def test_a_few_dear_scenarios_do_not_flatten_the_chart_of_operation(costs, scale):
    buy = mh.Activity("buy", lower="need", values={"cost": 1})
    problem = mh.Problem(mh.tree_from_branching([]), [], mh.Scenarios({"need": costs}), mh.Operation([buy]))
    (axes,) = mh.plot(solved(problem), "risk").axes
    low, high = axes.get_xlim()
    assert axes.get_xscale() == scale
    assert ("log scale" in axes.get_xlabel()) == (scale != "linear")
    assert 3 <= sum(low <= tick <= high for tick in axes.get_xticks()) <= 8


def test_a_problem_shows_itself_in_a_notebook(everything):
    page = everything.problem._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "ECSD on" in page


def test_figures_read_well():
    assert [figure(x) for x in (1234567890.12, 1234.5, -0.0, 2e-9, None)] == [
        "1,234,567,890",
        "1,234.5",
        "0",
        "2e-09",
        "-",
    ]
    assert [percent(x) for x in (0.00996, 0, 0.9999, 12.5)] == ["0.996%", "0%", "100%", "1,250%"]
