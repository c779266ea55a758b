_target_: placement.policies.immediate.Immediate
