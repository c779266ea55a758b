"""Anytime large-neighbourhood search on the routing kernel, with a lower bound.

Each core runs one *annealer*. An *iteration* takes a few demands out of its plan, puts each back on its cheapest walk,
and keeps the result or not by simulated annealing. A *cycle* is a run of iterations from hot to cold, and a *round* is
one cycle on every annealer. A *move* is always a migration of an instance. `placement.solvers.kernel` explains slots,
rows, walks and lines.

    In Python   solver        `Search`, where to start reading
                session       one search: a first plan, rounds of annealing, and the result
                expected      the same for the least expected cost, over the scenarios of `uncertainty`
                schedule      one cycle
                scales        the sizes of a problem's costs, and the penalties that follow from them
                engine        the one way from Python into an annealer's compiled code
                lower_bound   the Lagrangian bound, which has a small kernel of its own
    Compiled    annealer      the state, the random numbers, and the journal that undoes an iteration
                energy        what is minimised
                iteration     the annealing loop, which calls the next four
                removal       which demands to take out
                insertion     where to put them back
                standby       the instances that run without traffic
                server_moves  the neighbourhood that switches whole servers off and on
                repair        making any plan valid
                postprocess   undoing needless changes, and the delay tie-break

A seed's plan depends on the order of the random draws and of the sums. A change to either gives other plans.
"""
