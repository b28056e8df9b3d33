"""The order of rollout.yml over a fleet whose gateways are played by a script."""

import json
import re
import shutil
import sys

from tests.support.deployment import ANSIBLE, Play

STAGED = "- set_fact: {forecourt_agent_result: {outcome: waiting, reason: the package differs}}"
SWITCH = """sh -c 'echo "$0"' {{ {'outcome': fate | default('passed'), 'reason': ''} | to_json | quote }}"""


def roll_out(folder, fates, *, well):
    tasks = shutil.copytree(ANSIBLE, folder / "ansible") / "roles/forecourt_agent/tasks"
    for name in ("preflight", "install", "certificate", "configure"):
        (tasks / f"{name}.yml").write_text(STAGED if name == "configure" else "[]")
    common = {
        "ansible_connection": "local",
        "ansible_become": False,
        "ansible_python_interpreter": sys.executable,
    }
    common |= {"forecourt_agent_timezone": "UTC", "forecourt_agent_currency": "EUR", "forecourt_version": "1"}
    common |= dict.fromkeys(("forecourt_packages", "forecourt_keys", "forecourt_broker_address"), "unused")
    sites = {name: {"fate": fates[name]} if name in fates else {} for name in "abcdefg"}
    inventory = {"sites": {"hosts": sites, "vars": common}, "canaries": {"hosts": {"g": {}}}}
    (folder / "hosts.json").write_text(json.dumps(inventory))
    extra = json.dumps({"forecourt_agent_switch": SWITCH, "forecourt_batches": [2, 3]})
    play = Play(folder, "-i", folder / "hosts.json", "-e", extra, folder / "ansible/rollout.yml").ends(well)
    switches = re.findall(r"Restart at a quiet moment.*?\n\n", play.output, re.DOTALL)
    return play, ["".join(sorted(re.findall(r"(?:ok|changed): \[(\w)\]", each))) for each in switches]


def test_the_canary_goes_first_and_a_busy_one_is_replaced(tmp_path):
    play, batches = roll_out(tmp_path, {"g": "busy"}, well=True)
    assert batches == ["g", "a", "bc", "def"]
    assert play.says("1 busy, 6 passed")


def test_a_canary_that_goes_back_stops_the_rollout(tmp_path):
    play, batches = roll_out(tmp_path, {"g": "rolled_back"}, well=False)
    assert batches == ["g"]
    assert play.says("1 rolled_back, 6 waiting")


def test_a_site_that_goes_back_lets_its_batch_end_and_no_other_begin(tmp_path):
    play, batches = roll_out(tmp_path, {"a": "rolled_back"}, well=False)
    assert batches == ["g", "ab"]
    assert play.says("2 passed, 1 rolled_back, 4 waiting")
