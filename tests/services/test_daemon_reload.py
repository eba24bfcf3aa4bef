"""Which files are served, and what happens when they change."""

from typing import Any

from support import Server, Site, eventually


def versioned(version: object) -> str:
    return f'steps.ask.wait = "go"\noutputs.version = "{version}"\n'


def finish(server: Server, id: str) -> Any:
    server.post(f"runs/{id}/signals/go")
    return server.result(id)


def version(server: Server, workflow: str = "flow") -> str:
    return finish(server, server.start(workflow))["outputs"]["version"]


def served(server: Server) -> dict[str, str]:
    return {workflow["name"]: workflow["file"] for workflow in server.get("workflows")["workflows"]}


def problems(server: Server) -> dict[str, str]:
    return {problem["file"]: problem["detail"] for problem in server.get("workflows")["problems"]}


def test_only_the_folders_own_visible_manifests_are_served(site: Site) -> None:
    for name in ("a.toml", "B.TOML", "é f.toml", "_part.toml", ".hidden.toml", "a.toml~", "sub/c.toml", "d.toml/e"):
        site.write(name, versioned(1))
    site.write("file.toml", 'workflow.name = "named"\n' + versioned(1))
    site.write("broken.toml", "steps.a.needs = 'ghost'")
    server = site.serve()
    assert served(server) == {"a": "a.toml", "B": "B.TOML", "é f": "é f.toml", "named": "file.toml"}
    assert list(problems(server)) == ["broken.toml"]
    assert "ghost" in server.post("runs", {"workflow": "broken"}, expect=404)["detail"]


def test_new_runs_get_a_changed_manifest_and_old_ones_keep_theirs(site: Site) -> None:
    path, server = site.write("flow.toml", versioned(1)), site.serve()
    old = server.start("flow")
    site.write("flow.toml", versioned(2))
    eventually(lambda: version(server) == "2", "a file that was replaced")
    with path.open("r+") as file:
        file.write(versioned(3))
    eventually(lambda: version(server) == "3", "a file that was written in place, with the same size")
    assert finish(server, old)["outputs"] == {"version": "1"}


def test_a_broken_manifest_leaves_the_last_good_one_in_service(site: Site) -> None:
    site.write("flow.toml", versioned(1))
    server = site.serve()
    site.write("flow.toml", versioned(2) + 'steps.b = { uses = "std/nwo" }')
    assert server.process.wait_for_log("manifest is broken", file="flow.toml")["keeps_last_version"] is True
    assert "flow.toml:3" in eventually(lambda: problems(server), "the problem")["flow.toml"]
    assert (version(server), server.metrics()["wfhost_broken_manifests"]) == ("1", 1)
    site.write("flow.toml", versioned(3))
    eventually(lambda: not problems(server), "the problem to go")
    assert (version(server), server.metrics()["wfhost_broken_manifests"]) == ("3", 0)


def test_a_new_file_is_served_at_once_and_a_removed_ones_runs_go_on(site: Site) -> None:
    server = site.serve()
    path = site.write("flow.toml", versioned(1))
    old = server.start("flow")
    path.unlink()
    eventually(lambda: not served(server), "the workflow to go")
    server.post("runs", {"workflow": "flow"}, expect=404)
    assert finish(server, old)["status"] == "succeeded"


def test_includes_and_children_are_watched_and_may_come_late(site: Site) -> None:
    site.write(
        "flow.toml",
        """
        workflow.include = "parts/shared.toml"
        steps.child.workflow = "_child.toml"
        outputs.version = "${steps.shared.output}.${steps.child.output.version}"
        """,
    )
    server = site.serve()
    assert "shared.toml" in problems(server)["flow.toml"]
    site.write("parts/shared.toml", "steps.shared.output = 1")
    site.write("_child.toml", versioned(1))
    eventually(lambda: served(server), "the missing files to be found")
    site.write("parts/shared.toml", "steps.shared.output = 2")
    eventually(lambda: version(server) == "2.1", "the new include")
    site.write("_child.toml", versioned(2))
    eventually(lambda: version(server) == "2.2", "the new child")


def program(text: str) -> bytes:
    """A WASI command that prints `text`, and takes no time to compile."""

    def section(id: int, content: bytes) -> bytes:
        return bytes([id, len(content)]) + content

    data = (8).to_bytes(4, "little") + len(text).to_bytes(4, "little") + text.encode()
    # fd_write(1, 0, 1, 100)
    code = b"\x00\x41\x01\x41\x00\x41\x01\x41\xe4\x00\x10\x00\x1a\x0b"
    return b"\0asm\1\0\0\0" + b"".join(
        [
            section(1, b"\x02\x60\x04\x7f\x7f\x7f\x7f\x01\x7f\x60\x00\x00"),
            section(2, b"\x01\x16wasi_snapshot_preview1\x08fd_write\x00\x00"),
            section(3, b"\x01\x01"),
            section(5, b"\x01\x00\x01"),
            section(7, b"\x02\x06memory\x02\x00\x06_start\x00\x01"),
            section(10, bytes([1, len(code)]) + code),
            section(11, b"\x01\x00\x41\x00\x0b" + bytes([len(data)]) + data),
        ]
    )


CALLER = """
    plugins.p = "p.wasm"
    steps.ask.wait = "go"
    steps.call = { needs = "ask", uses = "p" }
    outputs.version = "${steps.call.output}"
"""


def test_a_plugins_file_is_watched(site: Site) -> None:
    site.write("p.wasm", program("one"))
    site.write("flow.toml", CALLER)
    server = site.serve()
    old = server.start("flow")
    site.write("p.wasm", program("two")[:40])
    eventually(lambda: problems(server), "the half-written plugin to be noticed")
    assert version(server) == "one"
    site.write("p.wasm", program("two"))
    eventually(lambda: version(server) == "two", "the new plugin")
    assert finish(server, old)["outputs"] == {"version": "one"}


def test_a_link_that_is_pointed_at_another_plugin_is_followed(site: Site) -> None:
    def point_at(text: str) -> None:
        (site.root / "link").symlink_to(site.write(f"{text}.wasm", program(text)))
        (site.root / "link").replace(site.folder / "p.wasm")

    point_at("one")
    site.write("flow.toml", CALLER)
    server = site.serve()
    assert version(server) == "one"
    point_at("two")
    eventually(lambda: version(server) == "two", "the new plugin")


def test_a_folder_that_is_a_link_can_be_pointed_at_a_new_release(site: Site) -> None:
    def release(name: str) -> None:
        (site.root / "link").symlink_to(site.write(f"{name}/flow.toml", versioned(name)).parent)
        (site.root / "link").replace(site.root / "current")

    release("one")
    server = Server(site.spawn("serve", site.root / "current", "--listen", 0), site.check)
    assert version(server) == "one"
    release("two")
    eventually(lambda: version(server) == "two", "the new release")


def test_a_new_file_does_not_take_a_name_that_is_in_use(site: Site) -> None:
    first, server = site.write("flow.toml", versioned(1)), site.serve()
    site.write("copy.toml", 'workflow.name = "flow"\n' + versioned(2))
    assert "flow.toml" in eventually(lambda: problems(server), "the clash")["copy.toml"]
    assert version(server) == "1"
    first.unlink()
    eventually(lambda: served(server) == {"flow": "copy.toml"}, "the copy to take over")
