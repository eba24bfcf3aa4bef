"""Gives each test a site of its own, and kills whatever it started."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest

pytest.register_assert_rewrite("contract", "support")

from contract import Contract  # noqa: E402
from support import Site  # noqa: E402


@pytest.fixture(scope="session")
def cache(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """One for all tests, with the usual guests compiled, so that no test's timers run during a compilation."""
    cache = tmp_path_factory.mktemp("cache")
    with closing(Site(tmp_path_factory.mktemp("warm"), cache)) as site:
        manifest = 'plugins.trial = "trial.wasm"\nsteps.a.uses = "std/now"\nsteps.b.uses = "trial/echo"'
        assert site.spawn("run", site.write("warm.toml", manifest)).popen.wait(600) == 0
    return cache


@pytest.fixture(scope="session")
def contract(tmp_path_factory: pytest.TempPathFactory, cache: Path) -> Contract:
    with closing(Site(tmp_path_factory.mktemp("contract"), cache)) as site:
        return Contract(site.serve().get("openapi.json"))


@pytest.fixture
def site(tmp_path: Path, cache: Path, contract: Contract) -> Iterator[Site]:
    """Every answer that its servers give is held against the OpenAPI document."""
    with closing(Site(tmp_path, cache, contract.check)) as site:
        yield site
