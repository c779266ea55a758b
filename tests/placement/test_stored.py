"""Files as format 1 writes them. They must open in every later version, so add to them and never edit them."""

from placement import Knowledge, LiveState, PooledInstance, read_actions, read_plan


def stored(tmp_path, text):
    (tmp_path / "file.json").write_text(text)
    return tmp_path / "file.json"


def test_a_plan_and_a_change_list_with_pools(tmp_path):
    plan = read_plan(stored(tmp_path, """{"format": 1, "rejected": [], "sync": [],
        "routes": [{"demand": "d", "service": "s", "servers": ["a/0"], "legs": [["a"], ["a"]], "pooled": [0]}],
        "instances": [{"id": "fw@a/0#1", "function": "fw", "server": "a/0"}]}"""))  # fmt: skip
    assert (plan.pooled, plan.instances) == ((PooledInstance("fw@a/0#1", "fw", "a/0"),), ())
    (action,) = read_actions(stored(tmp_path, """{"format": 1, "actions": [
        {"step": 1, "action": "start", "service": "", "function": "fw", "server": "a/0",
         "instance": "one"}]}"""))  # fmt: skip
    assert action.instance == "one"


def test_a_live_state(tmp_path):
    text = """{"format": 1,
        "setting": {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "capacity": 9.0}],
                    "servers": [], "functions": [], "services": []},
        "connections": [{"request": {"id": "r", "source": "a", "target": "b", "rate": 2.0},
                         "route": {"demand": "r", "service": "r", "servers": [], "legs": [["a", "b"]]}}]}"""
    assert LiveState.load(stored(tmp_path, text)).remaining.links[0].capacity == 7


def test_what_a_scaler_has_learned(tmp_path):
    text = """{"format": 1, "rounds": 2, "wanted": [{"fw": 3}], "placement": [["fw", "b/0"]],
        "links": [{"source": "a", "target": "b", "count": 2.0, "total": 30.0, "squares": 500.0}],
        "arms": [{"placement": [["fw", "a/0"]], "count": 2, "reward": 1.5}],
        "planned": [{"source": "a", "target": "b", "load": 4.0}]}"""
    known = Knowledge.load(stored(tmp_path, text))
    assert (known.links[0].total, known.arms[0].placement, known.planned[0].load) == (30, (("fw", "a/0"),), 4)
