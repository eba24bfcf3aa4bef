"""The examples that need a toolchain or a package, by the commands in their manifests."""

import json
import shutil
import zlib
from pathlib import Path

from support import REPOSITORY, binary, execute, wfhost


def test_state_passes_through_five_languages() -> None:
    example = REPOSITORY / "examples/polyglot"
    # It holds a copy of the SDK, which may be stale.
    shutil.rmtree(example / "js/node_modules", ignore_errors=True)
    execute(example / "build", cwd=REPOSITORY, WFHOST=str(binary()))
    done = wfhost("run", "manifest.toml", "-i", "text=Öl, b; öl a. B ÖL!", "-i", "top=2", cwd=example)
    ranking = [{"count": 3, "word": "öl"}, {"count": 2, "word": "b"}]
    checksum = zlib.crc32(json.dumps(ranking, separators=(",", ":"), ensure_ascii=False).encode())
    chart = ["öl       ███", "b        ██", f"crc32 {checksum:08x}"]
    assert json.loads(done.stdout) == {"distinct": 3, "ranking": ranking, "chart": chart}
    assert "1 passed, 0 failed" in wfhost("test", "manifest.toml", cwd=example).stdout


def test_esbuild_minifies_a_folder(tmp_path: Path) -> None:
    example = tmp_path / "esbuild"
    shutil.copytree(REPOSITORY / "examples/esbuild", example, ignore=shutil.ignore_patterns("node_modules", "out"))
    (example / "src/deep").mkdir()
    (example / "src/deep/answer.ts").write_text("export const answer: number = 6 * 7; // folded\n")
    (example / "src/notes.txt").write_text("not a script")
    execute("npm", "ci", "--no-audit", cwd=example)

    minified = json.loads(wfhost("run", "manifest.toml", cwd=example).stdout)["minified"]
    assert [entry["script"] for entry in minified] == ["deep/answer.ts", "greet.ts", "sum.js"]
    assert (example / "out/deep/answer.js").read_text() == "export const answer=42;\n"
    assert "1 passed, 0 failed" in wfhost("test", "manifest.toml", cwd=example).stdout

    (example / "src/broken.js").write_text("let = = 1")
    assert "broken.js" in wfhost("run", "manifest.toml", cwd=example, expect=1).stderr
