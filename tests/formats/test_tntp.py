import pytest

import matheur as mh

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")

NETWORK = """<NUMBER OF ZONES> 3\t\t
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 6
<ORIGINAL HEADER>~ Init node ;
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t2\t900.5\t3\t4\t0.15\t4\t0\t0\t1\t;
\t2\t1\t900.5\t5\t6\t0.15\t4\t0\t0\t1\t;
\t2\t10\t900.5\t2\t2\t0.15\t4\t0\t0\t1\t;
\t10\t2\t900.5\t2\t2\t0.15\t4\t0\t0\t1\t;
\t1\t10\t900.5\t9\t9\t0.15\t4\t0\t0\t1\t;
\t10\t1\t900.5\t9\t9\t0.15\t4\t0\t0\t1;
"""
TRIPS = """<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 175.0
<END OF METADATA>

Origin \t1
    1 :      5.0;     2 :    0.0;
    10 :   100.0;

Origin 10
1:7e1
"""
NODES = "Node\tX\tY\t;\n1\t-96.5\t43\t;\n2\t0\t1\t;\n10\t2\t3\t;\n"


def read(folder, network=NETWORK, trips=TRIPS, nodes=NODES):
    for name, text in {"net": network, "trips": trips, "node": nodes}.items():
        (folder / name).write_bytes(text.encode())
    paths = (folder / name for name in ("net", "trips", "node"))
    return mh.read_tntp(*paths, station_cost=7, cost_per_length=10, congestion=1.5)


@pytest.mark.parametrize(
    "saved", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n"), lambda text: text.replace("\t", "  ")]
)
def test_links_and_trips_become_the_tables_of_a_transit_problem(saved, tmp_path):
    tables = read(tmp_path, *map(saved, (NETWORK, TRIPS, NODES)))
    assert {name: table.to_numpy().tolist() for name, table in tables.items()} == {
        "stations": [["1", 7, -96.5, 43], ["2", 7, 0, 1], ["10", 7, 2, 3]],
        "edges": [["1-2", "1", "2", 5, 40], ["1-10", "1", "10", 9, 90], ["2-10", "2", "10", 2, 20]],
        "demand": [["1", "10", 100, 9], ["10", "1", 70, 12]],
    }
    problem = mh.transit_problem(mh.tree_from_branching([]), tables, new_lines=1)
    assert mh.solve(problem, mh.Full(n_jobs=1)).objective == pytest.approx(3 * 7 + 40 + 20)


def test_cars_do_not_pass_through_a_zone(tmp_path):
    tables = read(tmp_path, NETWORK.replace("THRU NODE> 1", "THRU NODE> 3"))
    assert tables["demand"]["current_time"].tolist() == [13.5, 13.5]


def test_a_one_way_link_and_a_wrong_total_are_pointed_out(tmp_path):
    with pytest.warns(mh.MatheurWarning, match="1 link.s. run one way"):
        read(tmp_path, NETWORK.replace("\t1\t10\t", "\t1\t2\t"))
    with pytest.warns(mh.MatheurWarning, match="add up to 105, but <TOTAL OD FLOW> is 175"):
        read(tmp_path, trips=TRIPS.replace("1:7e1", ""))


def test_a_connector_without_a_finite_time_takes_none(tmp_path):
    network = NETWORK.replace("\t3\t4\t", "\t0.0\tinf\t").replace("\t5\t6\t", "\t0.0\t\t")
    with pytest.warns(mh.MatheurWarning, match="2 link.s. of length 0 have no finite"):
        tables = read(tmp_path, network)
    assert tables["demand"]["current_time"].tolist() == pytest.approx([3, 3], abs=1e-5)


def test_a_road_that_takes_for_ever_is_closed(tmp_path):
    with pytest.warns(mh.MatheurWarning, match="2 link.s. take an infinite time"):
        tables = read(tmp_path, NETWORK.replace("\t2\t2\t", "\t2\tInf\t"))
    assert tables["edges"]["edge"].tolist() == ["1-2", "1-10"]
    assert tables["demand"]["current_time"].tolist() == [13.5, 13.5]


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        ("network", "LINKS> 6", "LINKS> 7", "it has 6 links, but <NUMBER OF LINKS> is 7"),
        ("network", "\t3\t4\t", "\t3\t4,5\t", "line 9: the free flow time is '4,5'"),
        ("network", "\t3\t4\t", "\t3\t\t", "line 9: the free flow time is ''"),
        ("network", "\t3\t4\t", "\t-3\t4\t", "line 9: the length is '-3'"),
        ("network", "\t1\t2\t900.5", "\tA\t2\t900.5", "line 9: the init node is 'A'"),
        ("network", NETWORK, TRIPS, "line 5: .* must be one record that begins with init node"),
        ("network", NETWORK, "", "no link between two nodes"),
        ("network", NETWORK, "1 2 0 1 1\n2 10 0 1 1", "from 10 to 1, but no links"),
        ("trips", "Origin \t1", "", "line 6: .* comes before any line such as 'Origin 1'"),
        ("trips", "1:7e1", "4:70", "line 10: node 4 has trips, but no link"),
        ("trips", "1:7e1", "1:70; 1:0", "from 10 to 1 are given a second time"),
        ("trips", "1:7e1", "1 70", "must be a destination and its trips"),
        ("trips", "1:7e1", "1:nan", "the number of trips is 'nan'"),
        ("nodes", "10\t2", "11\t2", "node 10 of the network is missing"),
    ],
    ids=range(14),
)
def test_faults_are_named(file, old, new, fault, tmp_path):
    text = {"network": NETWORK, "trips": TRIPS, "nodes": NODES}[file]
    with pytest.raises(mh.InputError, match=fault):
        read(tmp_path, **{file: text.replace(old, new)})
