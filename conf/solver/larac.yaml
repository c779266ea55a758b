_target_: placement.Larac
aim: cost  # or delay, room
detours: 200  # further tries where a route overloads something by using it twice
