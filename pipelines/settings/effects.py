"""Find the keys that have no effect on a run, given its other keys, so that they can be refused by name.

Nothing here imports a library, so a refusal comes at once. Limits (`time_limit`, `iterations`, `jobs`) and `seed` hold
for every run, even one that never reaches them.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pipelines.settings.keys import Keys, is_within


class _Unused(NamedTuple):
    """Keys or whole groups that a run does not use."""

    keys: list[str]
    reason: str  # completes "KEY has no effect here: ..."
    alternative: str  # completes "Drop KEY, or ..."


def _under(group: str, names: str) -> list[str]:
    """Return the dotted keys for names in one group, which spaces separate."""
    return [f"{group}.{name}" for name in names.split()]


_LINK_FILE_KEYS = [
    *_under("links", "threshold below step id_column time_column source_column target_column value_column"),
    *_under("links", "timezone day_first decimal encoding sheet"),
]
_GENERATED_LINK_KEYS = _under("links", "steps stay_up stay_down flaky flaky_stay_up decline")
_PRUNING_KEYS = _under("links", "max_entropy max_risk min_connectivity")
_GROUPS_OF_TRIAL = {
    "Requests": {"network", "workload", "links", "admission", "policy", "solver"},
    "Placement": {"network", "workload", "solver"},
    "Pools": {"network", "services", "data", "model", "margin", "solver", "policy", "background"},
    "Bandit": {"network", "services", "solver", "background"},
    "Fit": {"data", "model", "margin"},
}


def explain_no_effect(keys: Keys, key: str) -> str | None:
    """Return the message that refuses a key without effect, or None if it has one.

    In an experiment, an effect on any one point will do.
    """
    if keys.command == "daily":  # Its own keys always hold, and those of its steps are judged as theirs.
        return None

    findings = []
    for point in keys.of_each_point():
        unused = _find_unused(point, key)
        if unused is None:
            return None
        findings.append(unused)
    return f"{key} has no effect here: {findings[0].reason}. Drop {key}, or {findings[0].alternative}."


def policy_names(keys: Keys) -> list[str]:
    """Return the names of the policies that `replay` runs."""
    names = keys["scaling_policies" if _runs_scaling_policies(keys) else "policies"]
    if not isinstance(names, list):
        return [str(names)]
    return [str(name) for name in names]


def place_policy(keys: Keys) -> str | None:
    """Return the name of the policy that `place` asks, or None if the solver gets one rate for each demand."""
    if keys["problem"] is not None:
        return None
    if keys.get("policy.name") is not None:
        return str(keys["policy.name"])

    asks_for_rates = any(keys.get(key) is not None and keys[key] is not False for key in _rate_keys(keys))
    if asks_for_rates or _target_name(keys, "solver") not in ("Auto", "Search"):
        return None
    return "lookahead"


def _find_unused(keys: Keys, key: str) -> _Unused | None:
    """Return the first of the command's findings that covers a key."""
    list_unused = {
        "train": _unused_in_train,
        "place": _unused_in_place,
        "replay": _unused_in_replay,
        "capacity": _unused_in_capacity,
        "simulate": _unused_in_simulate,
    }[keys.command]
    for unused in list_unused(keys):
        if any(is_within(key, group) for group in unused.keys):
            return unused
    return None


def _unused_in_train(keys: Keys) -> Iterator[_Unused]:
    if keys["from_run"] is not None:
        yield _Unused(
            ["model", "checkpoint_dir"], "from_run fixes the model, and trains nothing", "drop from_run to train anew"
        )
    if keys["outlook.months"] == 0:
        yield _Unused(["outlook.growth"], "outlook.months=0 skips the outlook", "give outlook.months above 0")

    yield _Unused(["links.use", *_PRUNING_KEYS], "train only measures the links", "give it to place")
    yield _Unused(["links.degradation"], "train only measures the links", "give it to simulate")
    is_own_traffic = _target_name(keys, "data") in ("read_traffic", "fetch_prometheus")
    if is_own_traffic and not keys.given("network") and keys["links.path"] is None:
        yield _Unused(["links"], "no network is chosen, so there are no links", "give network=NAME or links.path")
    yield from _unused_in_link_history(keys)


def _unused_in_place(keys: Keys) -> Iterator[_Unused]:
    if keys["problem"] is not None:
        yield _Unused(
            [
                "forecast",
                "network",
                "services",
                "mapping",
                "plan_for",
                "costs",
                "policy",
                "period",
                "calendar",
                "energy",
            ],
            "a problem file holds its own network, services, rates and weights",
            "drop problem to plan for a forecast",
        )

    if policy := place_policy(keys):
        yield _Unused(
            _rate_keys(keys),
            f"policy={policy} chooses the rates itself, and weighs plans by costs",
            "give policy=null to solve for one rate a demand",
        )
        for other in keys["policy"]:
            if other not in ("name", policy):
                yield _Unused([f"policy.{other}"], f"the policy is {policy}", f"give policy={other}")
    else:
        yield _Unused(
            ["policy", "period", "calendar.windows", "calendar.maintenance_file", "calendar.scaling_needs_window"],
            "no policy plans, because plan_for, weights or this solver ask for one rate a demand",
            "name a policy, as in policy=lookahead",
        )

    if not keys["autoscaler.on_top"] and keys.get("export.autoscaler") is None:
        yield _Unused(["autoscaler"], "no autoscaler runs on top", "give autoscaler.on_top=true or export.autoscaler")
    if place_policy(keys) != "lookahead":
        yield _Unused(
            ["autoscaler.on_top"], "only lookahead's schedule counts on an autoscaler", "give policy=lookahead"
        )

    if all(keys[key] is None for key in ("calendar.windows", "calendar.maintenance_file", "energy.path")):
        yield _Unused(["calendar.timezone"], "there are no dates to place in time", "give calendar.windows")
    yield from _unused_without_windows(keys)
    if keys["links.use"] != "prune":
        yield _Unused(_PRUNING_KEYS, "only links.use=prune closes links", "give links.use=prune")
    yield _Unused(["links.degradation"], "links degrade only in a simulation", "give it to simulate")
    yield from _unused_in_link_history(keys)
    yield from _unused_in_export(keys)


def _unused_in_export(keys: Keys) -> Iterator[_Unused]:
    if keys.get("export.checkout_dir") is None:
        yield _Unused(
            ["export.resize"], "there is no checkout whose resource requests could be kept", "give export.checkout_dir"
        )
    if keys.get("export.base_dir") is not None:
        yield _Unused(["export.autoscaler"], "the autoscalers are those of export.base_dir", "drop export.base_dir")
        return
    if keys.get("export.autoscaler") != "keda":
        yield _Unused(["export.timezone"], "only KEDA's cron triggers have a time zone", "give export.autoscaler=keda")
    if keys.get("export.autoscaler") is None:
        yield _Unused(["export.hand_over"], "there is no autoscaler to hand over to", "give export.autoscaler")
    yield _Unused(["export.cluster_per_site"], "there is no base to give each cluster", "give export.base_dir")


def _unused_in_replay(keys: Keys) -> Iterator[_Unused]:
    if keys["study"] is not None:
        planning = ["holdout", "period", "horizon", "costs", "moves", "headroom", "previous", "background", "mapping"]
        methods = ["policies", "scaling_policies", "policy", "solver", "margin", "calendar", "network.server_capacity"]
        yield _Unused(
            [*planning, *methods, "autoscaler", "cautions", "checks", "energy"],
            "the experiment's study runs in place of the policies",
            "set the study's own keys, such as study.solvers",
        )
        if keys.get("study.demands") is not None:
            yield _Unused(["data", "model"], "study.demands gives the rates", "drop study.demands to forecast them")

    if not keys["autoscaler.on_top"]:
        yield _Unused(
            ["autoscaler"],
            "no autoscaler runs on top of the policies",
            "give autoscaler.on_top=true. The rival's own keys are under policy.autoscaler",
        )

    yield from _unused_without_windows(keys)
    running = policy_names(keys)
    for name in keys["policy"]:
        if name not in running:
            yield _Unused([f"policy.{name}"], f"{name} is not in policies", f"add {name} to policies")
    if not _runs_scaling_policies(keys):
        yield _Unused(
            ["scaling_policies"],
            "those policies run only with solver=ucb, and only if policies is not given",
            "name them in policies",
        )

    share = keys["background.links"]
    if share == 0 or (share is None and _target_name(keys, "solver") != "Ucb"):
        yield _Unused(
            _under("background", "low mean high drift"),
            "no link carries background traffic",
            "give background.links a share above 0",
        )


def _unused_in_capacity(keys: Keys) -> Iterator[_Unused]:
    yield _Unused(["rules.max_steps"], "capacity makes no change list", "limit the moves with rules.max_moves")
    if keys["problem"] is not None:
        yield _Unused(
            ["forecast", "network", "services", "mapping", "plan_for"],
            "a problem file holds its own network, services and rates",
            "drop problem to start from a forecast",
        )
    if keys["growth"] is None:
        yield _Unused(
            ["growth_doubt"],
            "no growth is stated, and the long-range forecast has its own range",
            "state the growth, as in growth=0.3",
        )
    if keys["offers"] is None:
        yield _Unused(["lead_time"], "there are no offers to order", "give offers=FILE")


def _unused_in_simulate(keys: Keys) -> Iterator[_Unused]:
    trial = _target_name(keys, "trial")
    if trial not in _GROUPS_OF_TRIAL:  # It is the user's own.
        return

    for group in set.union(*_GROUPS_OF_TRIAL.values()) - _GROUPS_OF_TRIAL[trial]:
        users = [f"trial={other.lower()}" for other, groups in _GROUPS_OF_TRIAL.items() if group in groups]
        yield _Unused([group], f"trial={trial.lower()} does not use it", f"choose {' or '.join(users)}")

    if trial in ("Requests", "Placement"):
        sizes = [f"network.{key}" for key in keys["network"] if key not in ("name", "path")]
        yield _Unused(sizes, "the workload sizes the network's servers and links", "set the keys of workload")
    yield _Unused(
        _under("network", "server_capacity capacity_factor cloud cloud_delay"),
        "trial.machines sizes the servers",
        "set trial.machines",
    )
    yield _Unused(["data.seed"], "each trial draws its traffic with its own seed", "set seed")
    yield _Unused(["data.summed"], "each trial follows the load of the whole cluster", "give it to train or replay")

    if _target_name(keys, "policy") == "Immediate":
        yield _Unused(
            ["solver", *_PRUNING_KEYS],
            "policy=immediate admits each request as it comes, and uses no solver",
            "choose policy=windows",
        )
    if keys.get("policy.tuner") != "gradient":
        yield _Unused(["policy.gain"], "only the gradient tuner has a gain", "give policy.tuner=gradient")
    yield _Unused(["links.use"], "the policy decides what the links' signals are used for", "set policy.links")
    yield _Unused(["links.window"], "the policy decides how much history the signals cover", "set policy.longest")
    yield from _unused_in_link_history(keys)


def _unused_without_windows(keys: Keys) -> Iterator[_Unused]:
    if keys["calendar.windows"] is None:
        yield _Unused(["calendar.scaling_needs_window"], "there are no change windows", "give calendar.windows")


def _unused_in_link_history(keys: Keys) -> Iterator[_Unused]:
    if keys["links.path"] is None:
        yield _Unused(_LINK_FILE_KEYS, "there is no links.path to read", "give links.path")
    else:
        yield _Unused(
            _GENERATED_LINK_KEYS, "the history comes from links.path, and is not generated", "drop links.path"
        )


def _runs_scaling_policies(keys: Keys) -> bool:
    """Return whether `replay` runs `scaling_policies` in place of `policies`."""
    return _target_name(keys, "solver") == "Ucb" and not keys.given("policies")


def _rate_keys(keys: Keys) -> list[str]:
    """Return the keys of `place` that make the solver plan for one rate a demand."""
    weights = [f"weights.{term}" for term in keys["weights"] or ()]
    return ["plan_for", "migrate", "one_replica_per_path", *weights]


def _target_name(keys: Keys, group: str) -> str:
    """Return the name of a group's class or function, without its module."""
    return str(keys.get(f"{group}._target_")).rpartition(".")[2]
