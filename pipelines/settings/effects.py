"""The keys that have no effect on a run, given its other keys, so that they can be refused by name.

Nothing here imports a library, so a refusal comes at once. Limits (`time_limit`, `iterations`, `jobs`) and `seed` hold
for every run, even one that never reaches them.
"""

from collections.abc import Iterator

from pipelines.settings.keys import Keys, is_within

Idle = Iterator[tuple[list[str], str]]  # keys or whole groups, and why they have no effect

_LINK_FILE = "threshold below step id_column time_column source_column target_column value_column timezone day_first"
_LINK_FILE += " decimal encoding sheet"
_LINK_DRAWING = "steps stay_up stay_down flaky flaky_stay_up decline"
_GROUPS_OF_TRIAL = {
    "Requests": {"network", "workload", "links", "admission", "policy", "solver"},
    "Placement": {"network", "workload", "solver"},
    "Pools": {"network", "services", "data", "model", "margin", "solver", "policy", "background"},
    "Bandit": {"network", "services", "solver", "background"},
    "Fit": {"data", "model", "margin"},
}


def why_idle(keys: Keys, key: str) -> str | None:
    """None if the key has an effect. In an experiment, an effect on any one point will do."""
    if keys.command == "daily":  # Its own keys always hold, and those of its steps are judged as theirs.
        return None
    rules = {"train": _train, "place": _place, "replay": _replay, "capacity": _capacity, "simulate": _simulate}
    reasons = []
    for run in [point.keys for point in keys.points] or [keys]:
        matching = (why for groups, why in rules[keys.command](run) if any(is_within(key, group) for group in groups))
        reasons.append(next(matching, None))
    return reasons[0] if all(reasons) else None


def policy_names(keys: Keys) -> list[str]:
    """Those that `replay` runs."""
    scaling = _kind(keys, "solver") == "Ucb" and not keys.given("policies")
    names = keys["scaling_policies" if scaling else "policies"]
    return [str(name) for name in (names if isinstance(names, list) else [names])]


def place_policy(keys: Keys) -> str | None:
    """The policy that `place` asks. None if a solver gets rates, from a problem file or by `plan_for`."""
    if keys["problem"] is not None:
        return None
    if keys.get("policy.name") is not None:
        return str(keys["policy.name"])
    is_for_rates = any(keys.get(key) is not None and keys[key] is not False for key in _rate_keys(keys))
    return "lookahead" if _kind(keys, "solver") in ("Auto", "Search") and not is_for_rates else None


def _rate_keys(keys: Keys) -> list[str]:
    return ["plan_for", "migrate", "one_replica_per_path", *(f"weights.{term}" for term in keys["weights"] or ())]


def _train(keys: Keys) -> Idle:
    if keys["from_run"] is not None:
        yield ["model", "checkpoint_dir"], "from_run fixes the model, and trains nothing"
    if keys["outlook.months"] == 0:
        yield ["outlook.growth"], "outlook.months=0 skips the outlook"
    yield from _calendar(keys)
    yield _under("links", "use max_entropy max_risk min_connectivity degradation"), "train only measures the links"
    names_nodes = _kind(keys, "data") in ("read_traffic", "fetch_prometheus")
    if names_nodes and not keys.given("network") and keys["links.path"] is None:
        yield ["links"], "no network is chosen"
    yield from _link_history(keys)


def _place(keys: Keys) -> Idle:
    if keys["problem"] is not None:
        groups = ["forecast", "network", "services", "mapping", "plan_for", "costs", "policy", "period"]
        yield groups, "a problem file holds its own network, services, rates and weights"
    if policy := place_policy(keys):
        yield _rate_keys(keys), f"policy={policy} chooses the rates, and weighs by costs"
        others = [f"policy.{name}" for name in keys["policy"] if name not in ("name", policy)]
        yield others, f"the policy is {policy}"
    else:
        yield ["policy", "period"], "the solver gets rates, as plan_for, weights or that solver ask for (policy=NAME)"
    if keys["links.use"] != "prune":
        yield _under("links", "max_entropy max_risk min_connectivity"), "only links.use=prune closes links"
    yield ["links.degradation"], "links degrade only in simulate"
    yield from _link_history(keys)
    yield from _export(keys)


def _export(keys: Keys) -> Idle:
    if keys.get("export.checkout_dir") is None:
        yield ["export.resize"], "there is no export.checkout_dir whose requests could be kept"
    if keys.get("export.base_dir") is not None:
        yield ["export.autoscaler"], "the autoscalers are those of export.base_dir"
    elif keys.get("export.autoscaler") != "keda":
        yield ["export.timezone"], "only KEDA's cron triggers have one"


def _replay(keys: Keys) -> Idle:
    if keys["study"] is not None:
        planning = ["holdout", "period", "horizon", "costs", "moves", "headroom", "previous", "background", "mapping"]
        methods = ["policies", "scaling_policies", "policy", "solver", "margin", "calendar", "network.server_capacity"]
        yield [*planning, *methods], "the study runs in place of the policies, with its own keys"
        if keys.get("study.demands") is not None:
            yield ["data", "model"], "study.demands gives the rates"
    yield from _calendar(keys)
    scaler = _kind(keys, "solver") == "Ucb"
    running = policy_names(keys)
    yield [f"policy.{name}" for name in keys["policy"] if name not in running], "that policy is not in policies"
    if keys.given("policies") or not scaler:
        yield ["scaling_policies"], "they run only with solver=ucb, where policies is not given"
    share = keys["background.links"]
    if share == 0 or (share is None and not scaler):
        yield _under("background", "low mean high drift"), "no link carries other traffic (background.links)"


def _capacity(keys: Keys) -> Idle:
    if keys["problem"] is not None:
        groups = ["forecast", "network", "services", "mapping", "plan_for"]
        yield groups, "a problem file holds its own network, services and rates"
    if keys["growth"] is None:
        yield ["growth_doubt"], "no growth is stated, and the long-range forecast has its own range"
    if keys["offers"] is None:
        yield ["lead_time"], "there are no offers"


def _simulate(keys: Keys) -> Idle:
    trial = _kind(keys, "trial")
    if trial not in _GROUPS_OF_TRIAL:  # It is the user's own.
        return
    unused = set.union(*_GROUPS_OF_TRIAL.values()) - _GROUPS_OF_TRIAL[trial]
    yield sorted(unused), f"trial={trial.lower()} does not use it"
    if trial in ("Requests", "Placement"):
        sizes = [f"network.{key}" for key in keys["network"] if key not in ("name", "path")]
        yield sizes, "the workload equips the network"
    yield _under("network", "server_capacity capacity_factor cloud cloud_delay"), "trial.machines sizes the servers"
    yield _under("data", "seed summed"), "each trial follows the whole cluster, with its own seed"
    if _kind(keys, "policy") == "Immediate":
        pruning = _under("links", "max_entropy max_risk min_connectivity")
        yield ["solver", *pruning], "policy=immediate admits, and uses no solver"
    if keys.get("policy.tuner") != "gradient":
        yield ["policy.gain"], "only policy.tuner=gradient has one"
    yield _under("links", "use window"), "policy.links says what the signals are used for"
    yield from _link_history(keys)


def _calendar(keys: Keys) -> Idle:
    if keys["calendar.country"] is None and keys["calendar.events_file"] is None:
        yield ["calendar.timezone"], "there are no holidays or events to place in time"


def _link_history(keys: Keys) -> Idle:
    if keys["links.path"] is None:
        yield _under("links", _LINK_FILE), "there is no links.path to read"
    else:
        yield _under("links", _LINK_DRAWING), "the history comes from links.path, and is not generated"


def _under(group: str, names: str) -> list[str]:
    return [f"{group}.{name}" for name in names.split()]


def _kind(keys: Keys, group: str) -> str:
    return str(keys.get(f"{group}._target_")).rpartition(".")[2]
