"""New solvers build on a partial solution: by its public name, and by the paths of version 0.1's recipe."""

from functools import partial

from placement import Clock, Demand, Function, Network, Node, PartialSolution, Problem, Result, Server, Service, Stop

SHORT = Service("short", ("fw",), (Demand("x", "a", "a", 1),))
LONG = Service("long", ("fw", "fw"), (Demand("y", "a", "a", 1),))
ROOM_FOR_TWO = Problem(
    Network((Node("a"),), (), (Server("a/0", "a", {"cpu": 2}),)), (Function("fw", {"cpu": 1}),), (SHORT, LONG)
)


def test_first_fit_serves_the_services_in_the_order_given():
    for services, rejected in (([LONG, SHORT], ("x",)), ([SHORT, LONG], ("y",))):
        clock = Clock(Stop(600))
        solution = PartialSolution(ROOM_FOR_TWO, None)
        plan = solution.fill(services, solution.first_fit, clock)
        assert Result.checked(ROOM_FOR_TWO, None, plan, clock).plan.rejected == rejected


def test_the_released_recipe_still_runs():
    from placement.solvers.fit.board import Board
    from placement.solvers.fit.strategies import first_fit

    board = Board(ROOM_FOR_TWO, None)
    assert board.fill([LONG, SHORT], partial(first_fit, board), Clock(Stop(600))).rejected == ("x",)
