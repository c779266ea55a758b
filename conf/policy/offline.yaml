_target_: placement.policies.scaling.Offline
