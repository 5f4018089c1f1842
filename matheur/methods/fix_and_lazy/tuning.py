"""The figures that steer the search, each with its reason. None bears on whether a bound holds.

Work is in the units of `runtime.work`. "The error" is the relative error that one step may leave.
"""

from dataclasses import dataclass, field

from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.settings import BendersSettings


@dataclass(frozen=True)
class Tuning:
    # The figures of the layers below.
    benders: BendersSettings = field(default_factory=BendersSettings)
    pieces: PieceSettings = field(default_factory=PieceSettings)

    # The scheduler.
    least_share: float = 1 / 8  # of the leader's work, for a strategy that gains nothing: it may yet
    overtaken_share: float = 1 / 3  # of all others' work, for the full MIP while its bound is not the best
    trial_share: float = 0.3  # of Benders' work so far, after which a plug-in that it admits is judged
    mip_trial: float = (
        10.0  # work of a master MIP before it is first paused: its root gains late, in one leap
    )
    least_gain: float = 0.005  # of the gap; gains below it say nothing about who is better
    least_step: float = 0.01  # work, for a step that counted none: else it would have every turn
    review: float = 0.02  # of all work, after which shares are worked out again
    start_up: float = 1.0  # work before any decomposition gives a plan: imports, clusters, first rounds
    misjudged: float = 5.0  # times the time left: a strategy that expects more will hardly give anything
    tiny: float = 1.0  # work, up to which only Benders and the full MIP run: the others need an analysis
    noticeable: float = 0.02  # of the open gap: a turn that closes less has not paid for its work
    rest: float = 2.0  # times the work of such a turn, before the next: it can waste a third at most

    # Shares of the memory that the process may have. Each is admitted alone: few programs come near two.
    full_mip_memory: float = 0.5
    master_memory: float = 0.5
    enumeration_memory: float = 1 / 3  # for the recursion, and as much for the tables of cuts

    # Estimates of a strategy's work. They order the strategies, and measured gains overrule them.
    cut_rounds: int = 5  # at the full MIP's root, before its bound passes the LP's by much
    benders_iterations: int = 10  # and more for the linked columns: a cut teaches about one direction,
    tailing_off: float = 1.25  # and the last ones less, so their number counts to this power
    warm_lp: float = 0.1  # of an LP's work from nothing, for one that starts from a like one's basis
    enumeration_iterations: int = 20
    state_work: float = 1e-8  # to list one 0-1 value of one state
    most_states: int = 5_000_000  # every iteration passes over all states of every node
    listing_share: float = 0.2  # of what Benders or the full MIP expects: so much work may list more states
    few_states: int = 50_000  # which are listed in a moment, so that an estimate can count them
    small_rows: float = 1e6  # nodes times the square of their decisions: their dense rows, for that count
    strong_lp: float = 3.0  # times as late for enumeration, where operation does not weaken the LP
    rounding_work: float = 0.02  # further interior-point solves for each integer: it can only round them
    trust_region_work: float = 3e-4  # for each column, where a chain's pieces have no interior point to lead
    long_chain: int = 72  # time steps, about; days and weekends are better left whole

    # Benders decomposition. The error starts at the gap asked for, and shrinks in each round.
    tightening: float = 0.6
    tightest: float = 0.02
    errors: tuple[float, float] = (1e-7, 0.05)  # finer than the solver's is in vain; coarser gives poor plans
    fine: float = 1 / 8  # of the error, for each LP, since several add up
    rough: float = 1 / 4  # of what clusters hide, for an LP on them: they are about to be split
    hidden: float = 0.3  # of the error, for what clusters or relaxed integers hide
    # Of the error, what clusters may hide before they are split. The first plan may leave them more room.
    split_before_a_plan: float = 1.0
    split_after_a_plan: float = 0.5
    splits: int = 12  # in one round; enough to grow from 4 clusters to 200,000
    left_by_a_split: float = 0.4  # of what the clusters hid: each split makes 2.5 times as many
    far: float = 0.05  # a gap, from which it is the plan or the integers that are at fault, and not the cuts
    repairs: int = 4  # evaluations of one set of integers, while its continuous part is infeasible or poor
    master_solves: int = 3  # in one round, while solutions only exploit missing cuts
    master_branches: int = 200  # nodes of branch and bound in the first round; doubled in each
    master_solutions: int = 5  # the best so many of a master MIP are cut off
    master_patience: int = 40  # solutions in which a cut may be slack: a MIP returns to old places
    explicit_after: int = 3  # idle rounds; a single one is often followed by a good one
    give_up_after: int = 10  # idle rounds, where scenarios cannot be made explicit

    # Branch and cut.
    fraction: float = 0.01  # a value nearer to a whole number is neither branched on nor called different
    candidates: int = 6  # columns with the best pseudo-costs; those that have none yet are tried
    branches: int = 8  # in one turn, or as many as take `start_up`
    branch_precision: float = 0.1  # of what is left to prove, for a branch's LP
    branch_cutting: float = 0.5  # of the work of branching, for new cuts
    branch_rounds: int = 1  # of a branch's LP: its halves go on from the cuts that it violates
    branch_patience: int = 30  # solutions in which a cut may be slack: branches come back to it
    early_branching_pays: float = 0.5  # a slower pace says that the plan is at fault
    near: float = 2.0  # times the gap asked for: from there, branching ends sooner than a better plan would

    # The multicut master.
    multicut_nodes: int = 4  # with more, each has too few groups, and their MIP too many decisions
    groups: int = 48  # of scenarios, over all nodes; with more, the MIP's size costs what its cuts gain
    multicut_iterations: int = 200  # that its estimate counts
    multicut_rounds: int = 25  # of taking the groups' cuts from the pools, before the first MIP
    multicut_slack: float = 0.02  # of a group's cost: cuts so near to the LP's solution go into that MIP

    # The reduced MIP.
    # Of the clusters from one to the next, and at least from the last to the full MIP.
    reduced_growth: int = 4
    reduced_columns: int = 20_000  # of operation; the rounds of cuts of a larger one take minutes

    # Enumeration.
    cut_states: int = 24  # pairs of a node and a state to cut at in an iteration, or all nodes of one plan
    opened_states: int = 200  # by one recursion; doubled whenever that is what holds the bound back
    opening: int = 10_000  # pairs of a node and a state that are priced in the time of opening one state
    surprise: float = 0.005  # while new cuts move a plan's value by more, the tables are too rough for it
    evaluate_every: int = 12  # iterations, at least
    early_plan: int = 2  # the first iteration whose states were chosen by cuts
    pricing_tail: float = 0.2  # of the open gap: with the LP so near the bound, branching gains more
    idle_iterations: tuple[int, int] = (200, 24)  # before it gives up; fewer where it looks only for plans

    # Nested Benders decomposition.
    flat_paths: int = 10  # that do not raise the bound, after which it takes a whole pass to learn more
    idle_passes: int = 10  # that do not narrow the gap: the solver's tolerances are reached

    # Dual decomposition. "The gap" is absolute here.
    price_iterations: int = 4  # that its estimate counts: the first ones barely pass the full MIP's root
    price_branches: int = 500  # of a subproblem; its bound holds wherever it ends
    price_error: float = 0.02  # of the gap, that all subproblems together may leave open
    price_gain: float = 0.001  # of the gap: it ends once the bundle promises less
    price_patience: int = 4  # iterations, from whose gain it foretells that of as many more
    price_pauses: int = 6  # batches of subproblems in the first iteration
    least_weight: float = 1e-3  # of the mean, for moving the prices of an unlikely subproblem

    # Heuristics.
    # Work without a plan, before a corner is tried: at least this much, and so many times what that takes.
    corner_after: tuple[float, float] = (3.0, 2.0)
    # Of all operation, at most: a larger sample is little quicker than the full MIP.
    sample_share: float = 0.5
    sample_step: int = 4  # inoperable scenarios of a node that join it at a time
    # A value is rounded up from these fractions on. Too much capacity is cheaper than too little, but a
    # budget may forbid it.
    round_up_from: tuple[float, ...] = (0.05, 0.5, 1.0)
    outlook: int = 3  # a search goes on for at least so many times the work of its first LP
    fixing_clusters: int = 64  # of a node, at first: fixing asks at many points, and needs only their order
    window: tuple[int, int, int] = (7, 30, 200)  # nodes, integers, branches: MIPs of well under a second
    doublings: int = 8  # of those, one for each round; by then a window is the whole tree
    good_start: float = 5.0  # times the gap asked for: a user's plan so near is improved, not replaced
    weak_lp: float = 0.25  # of the LP's value: where rounding up costs less, no kernel is needed
    kernel_from: float = 0.5  # work that the full MIP expects; a smaller one is done before a kernel is
    kernel_time: float = 0.5  # of a time limit, at most: the rest is for the bound
    kernel_from_scenarios: int = 5  # with fewer, their MIPs take as long as the full one
    kernel_scenarios: int = 20  # later ones add few decisions

    # Neighbourhood search.
    poor: tuple[float, float] = (3.0, 0.02)  # times the gap asked for, and at least: a gap worth many trials
    coarse_units: float = 0.1  # of the LP's value: where rounding up costs more, it replaces relax-and-fix
    # Of the first dive's work, that each smaller kind may waste before the second.
    neighbour_wait: float = 0.25
    neighbours: int = 100  # trials in vain, at most
    neighbour_clusters: tuple[int, int] = (16, 64)  # of a node, at most: at first, and once those have misled
    neighbour_trials: int = 8  # before its gains set its share: most trials find nothing
    neighbour_error: float = 0.02  # of the open gap, for a trial's LPs
    neighbour_memory: float = 0.6  # of a kind's gains, that still count after its next trial
    neighbour_prior: float = 0.005  # of the objective: gains below it say little about a kind of trial
    first_sizes: tuple[float, float] = (0.25, 0.03)  # of the plan, taken back by a dive and by a MIP
    least_size: float = 0.002  # one unit of a large plan
    size_growth: float = 1.3  # where a neighbourhood holds nothing better; it shrinks where a trial fails
    dive_noise: float = 0.3  # at most, on the distances that order a dive
    down_below: tuple[float, float] = (0.1, 0.5)  # fractions: too little capacity is dearer than too much

    # Integer operation.
    small_operation: int = 5000  # columns in all, up to which explicit scenarios close its gap sooner
    operation_branches: int = 2  # of a scenario's MIP while the gap is far, doubled in each round
    failed_candidate: float = 0.1  # of the usual allowance: it says less about what can be spared
    many_integers: int = 50  # in one scenario; with fewer, its MIP is about as quick as rounding
    rounding_share: float = 0.9  # of the gap, that rounding may cost; the strategic search needs the rest
