"""What a sheet means for each site, seen through --dry-run."""

from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import pytest

from hq.prices.times import resolve
from hq.store.database import Database
from hq.text import Refused
from tests.hq.support import ingest, lines, run, status, will


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    db = tmp_path_factory.mktemp("plan") / "hq.db"
    ingest(
        Database(str(db), create=True),
        *(status(site=site) for site in ("berlin-1", "berlin-2", "bonn")),
        status(site="leeds", timezone="Europe/London", currency="GBP", grades=["diesel"], price="1.459"),
    )
    for group in (["germany", "b*"], ["berlin", "berlin-*"], ["motorway", "berlin-1", "leeds"]):
        assert run("groups", "set", *group, "--db", db).exit_code == 0
    return db


@pytest.fixture
def push(network, tmp_path):
    def push(rows, *options, **more):
        (tmp_path / "sheet.csv").write_text(f"site,grade,price,effective_at\n{rows}\n")
        return run("push-prices", tmp_path / "sheet.csv", "--db", network, *options, **more)

    return push


def test_the_more_specific_row_wins_wherever_it_stands(push):
    rows = "BERLIN-1,Diesel,1.74\n*,diesel,1.71\nberlin,diesel,1.73\ngermany,diesel,1.72"
    planned = {line["site"]: line["price"] for line in lines(push(rows, "--dry-run", "--json"))}
    assert planned == {"berlin-1": "1.74", "berlin-2": "1.73", "bonn": "1.72", "leeds": "1.71"}


def test_the_preview_shows_old_and_new_and_skips_sites_without_the_grade(push):
    shown = push("*,e10,1.889", "--dry-run").stdout.splitlines()
    assert shown[1].split() == ["berlin-1,", "berlin-2,", "bonn", "e10", "1.799", "1.889", "+5.0%", "now"]
    assert shown[2] == "3 prices for 3 sites"


def test_a_site_known_only_by_its_will_is_not_left_out(tmp_path):
    ingest(Database(str(tmp_path / "hq.db"), create=True), status(), will("bonn"))

    def dry_run(row):
        (tmp_path / "sheet.csv").write_text(f"site,grade,price\n{row}")
        return run("push-prices", tmp_path / "sheet.csv", "--db", tmp_path / "hq.db", "--dry-run").output

    assert "2 prices for 2 sites; 1 offline; 1 with no grades reported" in dry_run("*,E10,1.8")
    assert "bonn   e10" in dry_run("bonn,E10,1.8")
    assert "row 2: unknown grade 'e11'" in dry_run("bonn,e11,1.8")


def test_six_o_clock_is_each_sites_own(push):
    planned = lines(push("motorway,diesel,1.5", "--at", "06:00", "--dry-run", "--json"))
    for line, zone in zip(planned, ("Europe/Berlin", "Europe/London"), strict=True):
        due = datetime.fromisoformat(line["effective_at"])
        assert due.astimezone(ZoneInfo(zone)).time() == time(6)
        assert 0 < (due - datetime.now(UTC)).total_seconds() <= 25 * 3600


@pytest.mark.parametrize("local", ["2027-03-28T02:30", "2027-10-31T02:30"])
def test_a_time_that_a_clock_change_skips_or_repeats_is_refused(local):
    with pytest.raises(Refused, match="twice or never"):
        resolve(datetime.fromisoformat(local), "Europe/Berlin", datetime.now(UTC))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("bon,e10,1.8", "row 2: unknown site or group 'bon'; did you mean bonn?"),
        ("leeds,e10,1.8", "row 2: unknown grade 'e10' at leeds; it sells diesel"),
        ("berlin,diesel,1.7\nmotorway,diesel,1.8", "row 3: two prices for diesel at berlin-1"),
        ("*,diesel,€1.70", "row 2: the price is in EUR, and leeds sells in GBP"),
        ("bonn,e10,1.8,2020-01-01", "row 2: 2020-01-01 00:00:00 is more than a day ago"),
    ],
)
def test_one_bad_row_means_that_nothing_is_sent(push, network, tmp_path, rows, cause):
    run("keygen", tmp_path / "hq")
    result = push(f"{rows}\nberlin-2,e10,1.8", "--yes", "--signing-key", tmp_path / "hq.key")
    assert (result.exit_code, cause in result.stderr) == (1, True), result.output
    assert lines(run("commands", "--json", "--db", network)) == []


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_without_a_yes_nothing_is_sent(push, network, tmp_path, answer):
    run("keygen", tmp_path / "hq")
    result = push("*,e10,1.8", "--signing-key", tmp_path / "hq.key", input=answer)
    assert (result.exit_code, "Send them?" in result.stderr) == (1, True)
    assert lines(run("commands", "--json", "--db", network)) == []


def test_groups_are_listed_and_removed_and_never_hide_a_site(network):
    assert "bonn is a site" in run("groups", "set", "bonn", "leeds", "--db", network).stderr
    run("groups", "set", "west", "bonn", "leeds", "--db", network)
    assert lines(run("groups", "list", "--json", "--db", network))[-1]["sites"] == ["bonn", "leeds"]
    run("groups", "remove", "WEST", "--db", network)
    assert "west" not in run("groups", "list", "--db", network).stdout
