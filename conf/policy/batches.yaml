# Place the new requests of each step around the old ones. Use it with admission=none.
_target_: placement.policies.windows.Windows
period: 1
links: current
pause: false
migrate: 0
patient: false
