"""The commands on a PostgreSQL store, and how its schema is made."""

import subprocess

from postgres import Cluster, program, queue, reaches, result, start_worker
from support import eventually, lines

pytest_plugins = ["postgres"]

ORDER = """
    [workflow]
    mode = "sequence"

    [steps.address]
    wait = { signal = "address", reply = "noted" }

    [steps.label]
    uses = "std/print"
    with = { message = "label for ${steps.address.output}" }
    undo = { uses = "std/print", with = { message = "void" } }

    [steps.confirm]
    wait = "confirm"

    [outputs]
    label = "${steps.label.output}"
"""
PLAIN = 'steps.one.output = 1\noutputs.n = "${steps.one.output}"'


def test_a_run_is_steered_and_read_by_one_process_after_another(cluster: Cluster) -> None:
    cluster.write("order.toml", ORDER)
    cluster.wfhost("run", "order.toml", "--id", "order-1", expect=3)
    assert cluster.json("signal", "ord", "address", '"here"', expect=3)["reply"] == "noted"
    assert cluster.json("rewind", "order-1", expect=3)["waiting"][0]["signal"] == "address"
    cluster.wfhost("pause", "order-1")
    assert cluster.json("signal", "order-1", "address", '"there"', expect=3)["steps"]["label"]["output"] is None
    assert cluster.json("unpause", "order-1", expect=3)["steps"]["label"]["output"] == "label for there"
    assert cluster.json("cancel", "order-1", expect=4)["steps"]["label"]["undone"]
    assert cluster.json("retry", "order-1", expect=3)["waiting"][0]["signal"] == "confirm"
    cluster.wfhost("signal", "order-1", "confirm")

    assert cluster.json("resume", "order-1")["outputs"] == {"label": "label for there"}
    assert cluster.json("show", "order-1", "--history")["history"]
    logged = [line.rpartition("│ ")[2] for line in cluster.wfhost("logs", "order-1", "-f").stdout.splitlines()]
    assert logged == ["label for here", "void", "label for there", "void", "label for there"]
    assert list(cluster.journals()) == ["order-1"]
    assert not (cluster.root / "data").exists()


def test_runs_are_listed_filtered_paged_and_pruned(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    cluster.write("order.toml", ORDER)
    for id in ("B", "a'?1", "é%"):
        cluster.wfhost("run", "plain.toml", "--id", id)
    cluster.wfhost("run", "order.toml", "--id", "open", expect=3)

    def listed(*arguments: object) -> list[str]:
        return [run["id"] for run in cluster.json("runs", *arguments)]

    assert listed() == ["open", "é%", "a'?1", "B"]
    assert listed("--status", "suspended") == listed("--workflow", "order") == ["open"]
    assert listed("--before", "é", "--limit", 1) == ["a'?1"]
    cluster.wfhost("show", "b", expect=2)
    assert cluster.prune("1h")["runs"] == 0
    assert cluster.prune()["runs"] == 3
    assert listed() == list(cluster.journals()) == ["open"]
    assert cluster.count("(SELECT DISTINCT bundle FROM bundle_blobs) bundles") == 1


def test_retry_takes_the_latest_files(cluster: Cluster) -> None:
    cluster.write("job.toml", 'steps.one.uses = "std/fail"')
    cluster.wfhost("run", "job.toml", "--id", "job", expect=1)
    cluster.write("job.toml", PLAIN)
    assert cluster.json("retry", "job", "--latest")["outputs"] == {"n": 1}


def test_the_cache_is_shared_within_a_schema_and_nothing_across_schemas(cluster: Cluster) -> None:
    cluster.write("id.toml", 'steps.id = { uses = "std/uuid", cache = true }')
    other = cluster.postgres.url(schema="Other-Team")
    first = cluster.json("run", "id.toml", "--id", "first")["steps"]["id"]["output"]
    assert cluster.json("run", "id.toml")["steps"]["id"]["output"] == first
    assert cluster.json("run", "id.toml", "--id", "first", "--store", other)["steps"]["id"]["output"] != first
    assert cluster.count('"Other-Team".runs') == 1


def test_the_schema_is_wfhost_unless_named(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    cluster.wfhost("run", "plain.toml", "--store", cluster.postgres.url(pool=1).replace("postgres:", "postgresql:"))
    assert cluster.count("wfhost.runs") == 1
    assert cluster.count("pg_tables WHERE schemaname = 'public'") == 0


def test_many_processes_make_the_schema_at_once(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    waiting = "pg_stat_activity WHERE wait_event_type = 'Lock'"
    # No schema can be made meanwhile, so all have found that there is none before the first makes it.
    with cluster.holding("LOCK pg_namespace IN SHARE MODE"):
        processes = [cluster.spawn("run", "plain.toml", "--id", f"run-{n}") for n in range(8)]
        eventually(lambda: cluster.count(waiting) == 8, "all to begin migrating")
    assert [process.wait() for process in processes] == [0] * 8
    assert (cluster.count("runs"), cluster.count("format")) == (8, 1)


def test_a_newer_format_is_refused_and_left_alone(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    cluster.wfhost("runs")
    newer = cluster.sql("UPDATE format SET version = version + 1 RETURNING version")
    for command in (["runs"], ["run", "plain.toml"], ["worker"], ["prune", "--older-than", "1d"]):
        assert "newer release" in cluster.wfhost(*command, expect=5).stderr
    assert (cluster.sql("SELECT version FROM format"), cluster.count("runs")) == (newer, 0)


def test_a_schema_with_another_programs_table_is_left_alone(cluster: Cluster) -> None:
    cluster.sql(f"CREATE SCHEMA {cluster.schema}; CREATE TABLE logs (line text)")
    assert '"logs" already exists' in cluster.wfhost("runs", expect=5).stderr
    assert cluster.count(f"pg_tables WHERE schemaname = '{cluster.schema}'") == 1


def test_a_damaged_journal_is_a_fault(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    cluster.wfhost("run", "plain.toml", "--id", "plain")
    cluster.sql("UPDATE journal SET records = set_byte(records, 5, 48 + (get_byte(records, 5) + 1) % 10)")
    assert "checksum" in cluster.wfhost("show", "plain", expect=5).stderr


def test_a_restored_dump_goes_on_from_the_time_of_the_dump(cluster: Cluster) -> None:
    cluster.write(
        "ship.toml",
        """
        steps.paid.wait = "paid"

        [steps.ship]
        needs = "paid"
        uses = "std/write"
        with = { path = "/out/shipped", text = "${run.id}\\n", append = true }
        allow.write = "out"
        """,
    )
    cluster.wfhost("run", "ship.toml", "--id", "paid", expect=3)
    cluster.wfhost("run", "ship.toml", "--id", "unpaid", expect=3)
    cluster.wfhost("signal", "paid", "paid", "--detach")
    dump, server = cluster.root / "dump", cluster.postgres
    subprocess.run([program("pg_dump"), "-Fc", "--schema", cluster.schema, "-f", dump, server.url()], check=True)
    cluster.wfhost("resume", "paid")
    cluster.wfhost("signal", "unpaid", "paid")

    server.sql("CREATE DATABASE restored")
    subprocess.run([program("pg_restore"), "-1", "-d", server.url(database="restored"), dump], check=True)
    cluster.store = server.url(database="restored", schema=cluster.schema)
    start_worker(cluster)
    result(cluster, "paid")
    assert lines(cluster.folder / "out/shipped") == ["paid", "unpaid", "paid"]
    assert cluster.json("show", "unpaid")["status"] == "suspended"
    queue(cluster, "ship.toml", "new")
    reaches(cluster, "new", "suspended")
