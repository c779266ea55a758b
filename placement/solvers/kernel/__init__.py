"""The compiled core that solvers share: a problem as flat tables, routing on its layered graph, and a load state.

A solver tabulates its problem, asks a router for each demand's cheapest walk, and books that walk in a load state.
Solvers differ by the prices that they set.

    The problem      graph         the network as tables, and the number of each named thing
                     segments      a forwarding graph, cut into chains
                     slots         the tables of each service's functions
                     tables        all the tables of a problem
                     walks         plans as arrays of steps, and back
    Prices           load_prices   of more load on a link or a server
                     priced_terms  of instances, pools and distances
                     scenarios     of overloads, where the traffic is uncertain
    Routing          router        one request, and what each step costs it
                     routing       the shortest path in the layered graph
                     larac         the same within a delay limit
                     detours       further walks, where the best one is not valid
    The plan so far  load_state    loads, instances and totals
                     booking       serving and releasing demands
                     deadlines     delay limits
                     try_walk      booking with every limit checked, for callers in Python
                     in_turn       routing and booking demands one after another, for flows and fallbacks
    Compiling        jit, compilers, reference, warm_up

Compiled code knows everything by its number in a table, and uses these words:

    slot     one position of one service's chain
    owner    the number of the service that a demand or a slot belongs to
    leg      the way to a service's next function, or to the demand's target
    row      one capacity: first each link's, then each server's for each resource
    share    a row's load divided by its capacity
    walk     a route as a list of steps, each a link `l` or a server `~s`
    line     one walk of a plan: a demand's, or the list of a slot's standby instances
    bundle   the demands of one service that have the same ends and paths; they are *siblings*, and can share a route
    quota    a limit on a count: first that of moves, then of each function's instances, then of each server's

The columns `first_X` and `end_X` give a half-open range of the table of X. Rates are in Mbit/s, and delays in ms.
"""
