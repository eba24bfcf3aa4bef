"""Schedules."""

import itertools
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

from support import PATIENCE, Server, Site, eventually

SECOND = timedelta(seconds=1)


def schedule(site: Site, name: str, keys: str, step: str = "{}", cron: str = "* * * * * *") -> None:
    site.write(
        f"{name}.toml",
        f"""
        inputs.at = {{}}
        steps.a = {step}
        outputs.at = "${{inputs.at}}"
        triggers = [{{ cron = "{cron}", inputs.at = "${{trigger}}", {keys} }}]
        """,
    )


def ids(server: Server, workflow: str, least: int = 0) -> list[str]:
    """Oldest first, once there are enough."""

    def listed() -> list[str]:
        return [run["id"] for run in server.get(f"runs?workflow={workflow}&limit=1000")["runs"]][::-1]

    eventually(lambda: len(listed()) >= least, f"{least} runs of {workflow}")
    return listed()


def time_of(id: str) -> datetime:
    return datetime.fromisoformat(id.rpartition("-")[2])


def gaps(ids: list[str]) -> set[timedelta]:
    return {later - earlier for earlier, later in itertools.pairwise(sorted(map(time_of, ids)))}


def pretend_down_since(site: Site, moment: datetime, *workflows: str) -> None:
    """Moves the marks of schedules back, since no test can wait for hours."""
    with closing(sqlite3.connect(site.store, timeout=PATIENCE)) as store:
        eventually(lambda: store.execute("SELECT count(*) FROM marks").fetchone()[0] >= len(workflows), "the marks")
        site.processes[-1].stop()
        for workflow in workflows:
            moved = "UPDATE marks SET at = ? WHERE key LIKE ?"
            assert store.execute(moved, [int(moment.timestamp() * 1000), f"{workflow}-%"]).rowcount == 1
        store.commit()


def test_a_schedule_goes_by_its_time_zone(site: Site) -> None:
    zone = timezone(timedelta(hours=5, minutes=45))
    hour = datetime.now(zone).hour
    hours = f"* * {hour},{(hour + 1) % 24} * * *"
    schedule(site, "local", 'timezone = "Asia/Kathmandu"', cron=hours)
    schedule(site, "utc", 'overlap = "allow"', cron=hours)
    server = site.serve(TZ="Asia/Kathmandu")
    first = ids(server, "local", 2)[0]
    report, local = server.result(first), time_of(first).astimezone(zone)
    assert report["outputs"]["at"] == {"time": local.isoformat(), "date": local.date().isoformat()}
    assert datetime.fromisoformat(report["started"]) >= local
    assert ids(server, "utc") == []
    (trigger,) = server.get("workflows")["workflows"][1]["triggers"]
    assert (trigger["cron"], trigger["timezone"]) == (hours, "UTC")
    assert datetime.fromisoformat(trigger["next"]).timetuple()[3:6] == (hour, 0, 0)


def test_the_rules_for_overlap(site: Site) -> None:
    for rule in ("skip", "wait", "allow"):
        schedule(site, rule, f'overlap = "{rule}"', step='{ wait = "go" }')
    schedule(site, "usual", 'description = "no rule"', step='{ wait = "go" }')
    schedule(site, "all", 'missed = "all"', step='{ wait = "go" }')
    server = site.serve()
    begun = max(time_of(ids(server, name, 1)[0]) for name in ("skip", "wait", "allow", "usual", "all"))
    eventually(lambda: time_of(ids(server, "allow")[-1]) >= begun + 3 * SECOND, "more times to come")
    skipped = server.process.wait_for_log("scheduled time skipped", workflow="skip", reason="overlap")
    for name in ("skip", "wait", "usual", "all"):
        (only,) = ids(server, name)
        server.post(f"runs/{only}/signals/go")
    assert time_of(ids(server, "skip", 2)[1]) > datetime.fromisoformat(skipped["time"])
    assert min(gaps(ids(server, "wait", 2))) > SECOND
    assert gaps(ids(server, "all", 2)) == {SECOND}
    assert server.process.logs("scheduled time skipped", workflow="usual")
    assert not server.process.logs("scheduled time skipped", workflow="wait")


def test_the_rules_for_missed_times(site: Site) -> None:
    # The last of these times was half an hour ago, so no new one comes during the test.
    last = (datetime.now(UTC) - timedelta(minutes=30)).replace(second=0, microsecond=0)
    for rule in ("latest", "all", "skip"):
        schedule(site, rule, f'missed = "{rule}"', cron=f"{last.minute} * * * *")
    schedule(site, "usual", 'description = "no rule"', cron=f"{last.minute} * * * *")
    schedule(site, "watch", 'overlap = "allow"')
    server = site.serve()
    ids(server, "watch", 1)
    assert {run["workflow"] for run in server.get("runs")["runs"]} == {"watch"}
    pretend_down_since(site, last - timedelta(minutes=150), "latest", "all", "skip", "usual")

    server = site.serve()
    assert list(map(time_of, ids(server, "all", 3))) == [last - timedelta(hours=n) for n in (2, 1, 0)]
    assert [time_of(id) for name in ("latest", "usual") for id in ids(server, name, 1)] == [last, last]
    server.process.wait_for_log("scheduled time skipped", workflow="skip", reason="missed")
    assert ids(server, "skip") == []

    (deleted,) = ids(server, "latest")
    server.result(deleted)
    server.call("DELETE", f"runs/{deleted}", expect=204)
    server.process.stop()
    server = site.serve()
    server.process.wait_for_log("scheduled time fired", 2, workflow="watch")
    assert ids(server, "latest") == []


def test_the_rules_for_daylight_saving(site: Site) -> None:
    # In 2024, Berlin's clocks skipped from 2:00 to 3:00 on 31 March, and went back from 3:00 to 2:00 on 27 October.
    expected = {
        "30 2 31 3 *": ["03:00+02"],
        "15,45 2 31 3 *": ["03:00+02"],
        "0 2,3 31 3 *": ["03:00+02"],
        "*/30 1-3 31 3 *": ["01:00+01", "01:30+01", "03:00+02", "03:30+02"],
        "*/30 2 31 3 *": [],
        "30 2 27 10 *": ["02:30+02"],
        "30 1-3 27 10 *": ["01:30+02", "02:30+02", "03:30+01"],
        "*/30 2 27 10 *": ["02:00+02", "02:30+02", "02:00+01", "02:30+01"],
    }
    names = {cron: f"case{place}" for place, cron in enumerate(expected)}
    for cron, name in names.items():
        schedule(site, name, 'timezone = "Europe/Berlin", missed = "all", overlap = "allow"', cron=cron)
    site.serve()
    pretend_down_since(site, datetime(2024, 1, 1, tzinfo=UTC), *names.values())
    server = site.serve()

    def fired(name: str) -> list[str]:
        eventually(lambda: any(time_of(id).year > 2024 for id in ids(server, name)), "the year to be made up for")
        times = [server.result(id)["outputs"]["at"]["time"] for id in ids(server, name) if time_of(id).year == 2024]
        return [time[11:16] + time[19:22] for time in times]

    assert {cron: fired(name) for cron, name in names.items()} == expected


def assert_each_time_ran_once(site: Site, server: Server) -> None:
    (site.folder / "tick.toml").unlink()
    eventually(lambda: not server.get("workflows")["workflows"], "the schedule to go")
    fired = ids(server, "tick")
    assert gaps(fired) == {SECOND}
    assert {server.result(id)["status"] for id in fired} == {"succeeded"}
    logged = [line["run"] for process in site.processes for line in process.logs("scheduled time fired")]
    assert len(logged) == len(set(logged)) > 0


def test_each_time_fires_once_across_kills(site: Site) -> None:
    schedule(site, "tick", 'missed = "all", overlap = "allow"')
    server = site.serve()
    for downtime in (0, 2.1, 0):
        server.process.wait_for_log("scheduled time fired")
        server.process.kill()
        time.sleep(downtime)
        server = site.serve()
    server.process.wait_for_log("scheduled time fired")
    assert_each_time_ran_once(site, server)


def test_each_time_fires_once_with_two_servers_on_one_store(site: Site) -> None:
    schedule(site, "tick", 'missed = "all", overlap = "allow"')
    first, second = site.serve(), site.serve()
    count = len(ids(first, "tick", 3))
    first.process.kill()
    ids(second, "tick", count + 2)
    assert_each_time_ran_once(site, second)


def test_a_schedule_stays_the_same_one_when_the_rest_of_its_file_changes(site: Site) -> None:
    schedule(site, "tick", 'missed = "all"', step="{ output = 1 }")
    server = site.serve()
    ids(server, "tick", 1)
    schedule(site, "tick", 'missed = "all"', step="{ output = 2 }")
    eventually(lambda: server.result(ids(server, "tick")[-1])["steps"]["a"]["output"] == 2, "the new version")
    assert len({id.rpartition("-")[0] for id in ids(server, "tick")}) == 1
    assert_each_time_ran_once(site, server)


def test_a_time_that_cannot_start_a_run_is_logged_and_holds_no_other_up(site: Site) -> None:
    trigger = 'triggers = [{ cron = "* * * * * *", inputs.n = "${trigger.date}" }]'
    site.write("bad.toml", f'inputs.n.type = "integer"\nsteps.a = {{}}\n{trigger}')
    schedule(site, "good", 'overlap = "allow"')
    server = site.serve()
    assert "integer" in server.process.wait_for_log("a trigger's inputs are wrong", 2, workflow="bad")["error"]
    assert ids(server, "good", 1)
    assert ids(server, "bad") == []
