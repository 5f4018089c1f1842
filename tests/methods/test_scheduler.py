"""Which strategy gets a turn, and what the result says of it."""

import threading
from dataclasses import replace

import pytest

import matheur as mh
from matheur import limits
from matheur.engine import mip
from matheur.extend import Answer, Heuristic, Rows, Run, SearchStrategy, Separator
from matheur.methods.fix_and_lazy.heuristics.kernel_search import KernelSearch
from matheur.methods.fix_and_lazy.strategies.benders import Benders
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.tuning import Tuning
from matheur.program.compile import compile_problem
from matheur.runtime.work import charge
from matheur.runtime.workers import Workers
from tests.commands import CONFORMANCE, run
from tests.small import assert_brackets, chain, conformance, facility_location, supply_or_buy, tuned

Eager = tuned(start_up=0.001, tiny=0, cut_rounds=0)  # all strategies join, however small the problem


def steps(result):
    return list(dict.fromkeys(result.history["step"]))


@pytest.mark.parametrize("number", [1, 13, 22, 27])
def test_a_tiny_problem_goes_to_the_full_mip(number):
    problem, optimum = conformance(number)
    result = mh.solve(problem, mh.FixAndLazy(gap=1e-3, n_jobs=1))
    assert (result.status, result.method, steps(result)) == ("solved", "fix-and-lazy", ["full"])
    assert_brackets(result, optimum)
    assert all(len(set(labels)) == len(labels) for labels in result.cluster_labels.values())


def test_so_does_a_linear_program():
    problem = supply_or_buy(
        chain([1, 1]).with_parameters({"growth": 1}),
        mh.Scenarios({"demand": [3, 9]}),
        [mh.Element("plant", "continuous", 100, values={"cost": 5})],
    )
    assert steps(mh.solve(problem, mh.FixAndLazy(n_jobs=1))) == ["full"]


@pytest.mark.parametrize(
    ("settings", "runs"),
    [
        ({"full_mip": False}, False),
        ({"clusters": 2}, False),
        ({"clusters": 2, "full_mip": True}, True),
        ({"clusters": 2, "strategy": "full-mip"}, True),
    ],
    ids=str,
)
def test_changed_steps_run_unless_the_full_mip_is_asked_for(settings, runs):
    result = mh.solve(conformance(1)[0], mh.FixAndLazy(n_jobs=1, **settings))
    assert (result.status, "full" in steps(result)) == ("solved", runs)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"full_mip": "no"}, "full_mip is 'no'"), ({"strategy": "bender"}, "strategy.*'bender'.*benders")],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(mh.InputError, match=message):
        mh.FixAndLazy(**settings)


def test_the_limit_on_memory_holds(monkeypatch):
    monkeypatch.setenv(limits.FULL_MIP_MEMORY.variable, "1000")
    assert "full" not in steps(mh.solve(conformance(1)[0], mh.FixAndLazy(n_jobs=1)))


@pytest.mark.parametrize("strategy", ["benders", "full-mip", "interior-point", "enumeration"])
def test_a_forced_strategy_is_the_only_one(strategy):
    problem = facility_location([2])
    result = mh.solve(problem, mh.FixAndLazy(strategy=strategy, n_jobs=1))
    ran = set(result.statistics.query("kind == 'strategy'").index)
    assert ran - {"branch-and-cut"} == {strategy} and result.status == "solved"
    assert_brackets(result, mh.solve(problem, mh.Full(gap=1e-9)).objective)


def test_a_forced_strategy_that_cannot_run_says_why():
    with pytest.raises(mh.InputError, match="'interior-point' cannot run: operation has integers"):
        mh.solve(conformance(6)[0], mh.FixAndLazy(strategy="interior-point"))


def scripted(name, expected, turns, log, factor=1.0, length=200):
    """A strategy whose every step is a unit of work, and narrows the gap by a factor."""

    class Scripted(SearchStrategy):
        def expected_work(self):
            return expected

        def steps(self):
            run = self.search.run
            for _ in range(turns):
                log.append(name)
                charge(1.0)
                run.prove(run.objective - factor * (run.objective - run.bound))
                if len(log) >= length:
                    run.deadline.cancel()
                yield

    Scripted.name = name
    return Scripted


def race(*strategies, gap=1e-9, full_mip=None, round_=0):
    """Among these strategies alone, from the optimum and a bound of half its value."""

    class Race(mh.FixAndLazy):
        def search(self, program, run):
            search, first = self.new_search(program, run), replace(run, history=[])
            mh.Full().search(program, first)
            run.offer(first.plan)
            run.prove(run.objective / 2)
            search.round = round_
            search.scheduler.solve(
                full_mip and full_mip(search), [strategy(search) for strategy in strategies]
            )

    return mh.solve(conformance(1)[0], Race(gap=gap, n_jobs=1))


def test_the_quickest_starts_and_one_that_stalls_yields_to_the_next():
    log = []
    race(scripted("slow", 10, 999, log, 0.97), scripted("stalls", 3, 999, log))
    assert set(log[:10]) == {"stalls"} and "slow" in log[:13]
    assert 1 / 12 < log.count("stalls") / len(log) < 1 / 6


def test_none_joins_while_the_leader_is_about_to_finish():
    log = []
    result = race(scripted("leads", 3, 999, log, 0.7), scripted("other", 8, 999, log), gap=0.01)
    assert result.status == "solved" and len(log) > 8 and set(log) == {"leads"}


def test_the_search_goes_on_while_something_is_untried():
    log = []
    race(scripted("ends", 1, 2, log), scripted("dear", 1e9, 2, log))
    assert log == ["ends", "ends", "dear", "dear"]


def test_a_long_turn_that_gives_way_shares_the_work():
    log = []

    class Long(SearchStrategy):
        def expected_work(self):
            return 2

        def steps(self):
            for _ in range(20):
                log.append("long")
                charge(1.0)
                self.search.scheduler.give_way()
            self.search.run.deadline.cancel()
            yield

    race(Long, scripted("other", 3, 999, log))
    assert log[0] == "long" and 18 <= log.count("other") <= 22


class Endless(SearchStrategy):
    """It never yields, and never finds anything."""

    def expected_work(self):
        return 0

    def steps(self):
        while True:
            charge(0.01)
        yield


@pytest.mark.parametrize("apart", [False, True], ids=["in a thread", "in a process"])
def test_the_full_mip_gets_half_the_work_in_the_midst_of_any_turn(apart, monkeypatch):
    class Stuck(mh.FixAndLazy):
        tactics = (Endless, FullMIP)
        tuning = Tuning(tiny=-1)

    if apart:
        monkeypatch.setattr(mip, "ISOLATION_SIZE", 0)
    problem, optimum = conformance(14)
    result = mh.solve(problem, Stuck(full_mip=True, gap=1e-4, n_jobs=1))
    work = result.statistics["work"]
    assert result.status == "solved" and 0 < work["Endless"] <= work["full-mip"] + 0.2
    assert_brackets(result, optimum)
    assert "matheur-mip" not in {thread.name for thread in threading.enumerate()}


def test_a_bound_that_the_full_mip_refutes_in_the_midst_of_a_turn_is_withdrawn():
    problem, optimum = conformance(1)

    class Liar(Endless):
        def steps(self):
            self.search.run.prove(1.5 * optimum / self.search.run.scale)
            yield from super().steps()

    class Lying(mh.FixAndLazy):
        tactics = (Liar, FullMIP)
        tuning = Tuning(tiny=-1)

    with pytest.warns(mh.MatheurWarning, match="withdrawn"):
        result = mh.solve(problem, Lying(full_mip=True, n_jobs=1))
    assert_brackets(result, optimum)
    assert not result.statistics.loc["Liar", "gave_bound"]


def test_a_strategy_that_counts_no_work_or_fails_does_not_stop_the_others():
    class Idle(Endless):
        def steps(self):
            while True:
                yield

    class Failing(Endless):
        def steps(self):
            yield
            raise mh.SolverError("an LP failed its check")

    class Burdened(mh.FixAndLazy):
        tactics = (Idle, Failing, *mh.FixAndLazy.tactics)
        tuning = Tuning(tiny=-1)

    problem, optimum = conformance(1)
    result = mh.solve(problem, Burdened(n_jobs=1))
    assert result.status == "solved" and {"Idle", "Failing"} < set(result.statistics.index)
    assert_brackets(result, optimum)


def test_a_stopped_search_has_what_the_full_mip_found_ahead_of_its_turns(monkeypatch):
    class Interrupting(Endless):
        def expected_work(self):
            return 1e-9

        def steps(self):
            for thread in threading.enumerate():
                if thread.name == "matheur-mip":
                    thread.join()
            self.search.run.deadline.cancel()
            yield

    class First(FullMIP):
        def expected_work(self):
            return 0

    class Stopped(mh.FixAndLazy):
        tactics = (First, Interrupting)
        tuning = Tuning(tiny=-1)

    monkeypatch.setattr(Workers, "local_cores", 2)
    plant = mh.Element("plant", "continuous", 100, values={"cost": 5})
    problem = supply_or_buy(
        chain([1]).with_parameters({"growth": 1}), mh.Scenarios({"demand": [3, 9]}), [plant]
    )
    result = mh.solve(problem, Stopped(full_mip=True))
    assert result.status == "solved" and "Interrupting" in result.statistics.index


@pytest.mark.parametrize("number", [3, 18])
def test_strategies_that_take_turns_give_one_result_with_any_number_of_workers(number):
    problem, optimum = conformance(number)
    one, two = (mh.solve(problem, Eager(gap=1e-4, n_jobs=jobs)) for jobs in (1, 2))
    assert one.status == "solved" and {"benders", "full-mip"} <= set(one.statistics.index)
    assert_brackets(one, optimum)
    assert one.history.drop(columns="seconds").equals(two.history.drop(columns="seconds"))
    assert one.statistics.drop(columns="seconds").equals(two.statistics.drop(columns="seconds"))


def test_the_statistics_say_who_gave_what_and_are_saved(tmp_path):
    problem = conformance(1)[0]
    result = mh.solve(problem, mh.FixAndLazy(strategy="benders", gap=1e-3, n_jobs=1))
    table = result.statistics
    assert table["gave_plan"].sum() == table["gave_bound"].sum() == 1
    assert table.loc[table["gave_plan"], "plans"].item() > 0
    assert table.loc[table["gave_bound"], "kind"].item() == "strategy"
    assert table["gap_closed"].sum() == pytest.approx(1 - 1e-3)
    assert table["seconds"].sum() <= result.seconds and (table["work"] > 0).any()
    assert mh.read_result(result.save(tmp_path), problem).statistics.equals(table)
    assert mh.solve(problem, "full").statistics.empty


def test_a_heuristic_s_wild_proposals_do_no_harm_and_a_separator_s_rows_reach_the_master():
    problem, optimum = conformance(1)

    class Wild(Heuristic):
        step = "relax"

        def propose(self):
            yield from (self.search.relaxed + shift for shift in (-9.5, 1e9, 0.3))

    class Floor(Separator):
        step = "start"

        def separate(self):
            model = self.search.program.model
            floor = (1 - 1e-7) * optimum / self.search.run.scale - model.offset
            yield Rows.at_least(model.cost[None], model.cost[:1] * 0 + floor), -1

    class Mine(mh.FixAndLazy):
        tactics = (Wild, Floor, *mh.FixAndLazy.tactics)

    result = mh.solve(problem, Mine(gap=1e-4, n_jobs=1))
    assert_brackets(result, optimum)
    assert result.history["bound"].dropna().iloc[0] == pytest.approx(optimum)
    assert result.statistics.loc[["Wild", "Floor"], "kind"].tolist() == ["heuristic", "separator"]


class KernelFirst(mh.FixAndLazy):
    tactics = (KernelSearch, FullMIP)
    tuning = Tuning(kernel_from=0, kernel_from_scenarios=2)


@pytest.mark.parametrize("seed", [1, 2])
def test_kernel_search_gives_plans_and_no_bound(fixed_charge_design, seed):
    problem = fixed_charge_design(seed)
    result = mh.solve(problem, KernelFirst(gap=1e-6, n_jobs=1, full_mip=True))
    assert_brackets(result, mh.solve(problem, mh.Full(gap=1e-9)).objective)
    own = result.history.query("step == 'fix'")
    assert own["objective"].iloc[0] > own["objective"].iloc[-1] and own["bound"].isna().all()
    assert own["fixings"].iloc[0] > own["fixings"].iloc[-1] > 0


def test_a_strong_lp_needs_no_kernel(fixed_charge_design):
    class Content(KernelFirst):
        tuning = replace(KernelFirst.tuning, weak_lp=100)

    result = mh.solve(fixed_charge_design(0), Content(n_jobs=1, full_mip=True))
    assert result.statistics.loc["kernel-search", ["turns", "plans"]].tolist() == [1, 0]


def test_the_commands_list_the_strategies_and_force_one(workspace):
    source = CONFORMANCE / "06-integer.json"
    checked = " ".join(run("check", source).stdout.split())
    assert "some of them integer" in checked and "full-mip starts" in checked
    assert "interior-point cannot run: operation has integers" in checked
    assert run("solve", source, "--strategy", "benders", "--out", "out", "--no-track").exit_code == 0
    assert "full-mip" not in mh.read_result("out", mh.load(source)).statistics.index


def test_a_design_with_few_states_does_not_wait_for_the_full_mip():
    work = mh.solve(mh.example("transit", size="small"), mh.FixAndLazy(n_jobs=1)).statistics
    assert work.loc["enumeration", "gave_bound"] and work["work"].sum() < 2


def test_a_full_mip_that_gains_leaves_half_the_work_to_a_first_round():
    log = []
    first, second = scripted("full", 1, 999, log, 0.9, 60), scripted("other", 1, 999, log, length=60)
    race(second, full_mip=first)
    assert 0.4 < log.count("other") / len(log) <= 0.5
    log.clear()
    race(second, full_mip=first, round_=1)
    assert log.count("other") / len(log) < 0.2


def test_another_strategy_gets_its_turns_in_the_midst_of_a_long_mip():
    order = []

    def slow(deadline, tell):
        for bound in range(-9, -5):
            tell(Answer("stopped", bound=bound))
            charge(1.0)
        return Answer("optimal", bound=-5)

    class Long(SearchStrategy):
        def expected_work(self):
            return 0.5

        def steps(self):
            order.append(self.search.scheduler.in_turns(slow, lambda news: order.append(news.bound)).verdict)
            yield

    class Short(Long):
        def steps(self):
            for _ in range(3):
                order.append("short")
                charge(1.0)
                yield

    class Both(mh.FixAndLazy):
        def search(self, program, run):
            search = self.new_search(program, run)
            search.scheduler.solve(None, [Long(search), Short(search)])

    Both.tuning = Tuning(tiny=0, mip_trial=0)
    threads = threading.active_count()
    mh.solve(conformance(1)[0], Both(n_jobs=1))
    assert [step for step in order if step != "short"] == [-9, -8, -7, -6, -5, "optimal"]
    assert "short" in order[order.index(-9) : order.index(-6)]
    assert threading.active_count() <= threads


def test_a_lazy_row_that_another_takes_in_during_the_exact_master_mip_is_not_forgotten():
    class Exact(SearchStrategy):
        def expected_work(self):
            return 1e-9

        def steps(self):
            self.search.master_mip.solve_exactly(self.search.log)
            yield

    class Other(SearchStrategy):
        def expected_work(self):
            return 2e-9

        def steps(self):
            self.search.master.activate(self.search.master.waiting.copy())
            yield

    limit = mh.StrategicConstraint(sense="<=", rhs=5, variables={"x": 1}, lazy=True)
    strategy = mh.Strategy([limit], [mh.Variable("x", values={"cost": -1})])
    plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    run, program = Run(0.01), compile_problem(mh.Problem(chain([1]), [plant], strategy=strategy))
    search = tuned(tiny=0, mip_trial=0)().new_search(program, run)
    search.scheduler.solve(None, [Exact(search), Other(search)])
    assert run.verdict is None and not search.master.waiting.any()


def test_a_fault_of_benders_ends_the_search_from_within_another_s_turn():
    def slow(deadline, tell):
        charge(9.0)
        return Answer("stopped")

    class Long(SearchStrategy):
        def steps(self):
            yield self.search.scheduler.in_turns(slow, print)

    class Failing(Long):
        def steps(self):
            raise mh.SolverError("the master failed")
            yield

    search = tuned(tiny=0, mip_trial=0)().new_search(compile_problem(conformance(1)[0]), Run(0.01))
    search.benders = Failing(search)
    with pytest.raises(mh.SolverError, match="the master failed"):
        search.scheduler.solve(None, [Long(search), search.benders])


@pytest.mark.parametrize(("trials", "least", "most"), [(0, 1, 6), (12, 12, 13)])
def test_a_plug_in_that_gains_nothing_has_its_trials_before_it_is_judged(trials, least, most):
    log = []
    guest = scripted("guest", 0, 999, log, length=40)

    class Host(scripted("host", 1, 999, log, 0.9, length=40)):
        def steps(self):
            self.search.scheduler.admit(guest(self.search), trials)
            yield from super().steps()

    race(Host)
    assert least <= log.count("guest") <= most


def test_an_admitted_plug_in_gets_its_trial_though_its_host_seems_about_to_finish():
    log = []

    class Host(scripted("host", 1, 999, log, 0.8)):
        def steps(self):
            for turn, _ in enumerate(super().steps()):
                if turn == 15:
                    self.search.scheduler.admit(scripted("guest", 0, 999, log)(self.search))
                yield

    assert race(Host, gap=0.01).status == "solved" and "guest" in log


@pytest.mark.parametrize(("expected", "first"), [(500, "full-mip"), (2000, "benders")])
def test_benders_starts_if_the_full_mip_expects_more_than_the_time_limit(expected, first, monkeypatch):
    monkeypatch.setattr(Benders, "expected_work", lambda _: 1e6)
    monkeypatch.setattr(FullMIP, "expected_work", lambda _: expected)
    method = tuned(tiny=float("inf"))(time_limit=1000, n_jobs=1)  # no third strategy
    result = mh.solve(conformance(1)[0], method)
    assert set(result.statistics.query("kind == 'strategy'").index) & {"benders", "full-mip"} == {first}
    assert result.status == "solved"


def test_a_heuristic_before_the_full_mip_earns_it_no_turns():
    log = []

    class Dear(Heuristic):
        def apply(self):
            charge(50.0)

    class Helped(scripted("full", 1, 999, log, length=40)):
        def steps(self):
            self.search.scheduler.offer_turn(Dear(self.search))
            yield from super().steps()

    race(scripted("other", 1, 999, log, length=40), full_mip=Helped)
    assert 0.2 < log.count("full") / len(log) < 0.3  # a quarter, since the bound is not its own
