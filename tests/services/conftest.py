"""Gives each test a site of its own, and kills whatever it started."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest
from support import Site


@pytest.fixture(scope="session")
def cache(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """One for all tests, so that each guest is compiled once."""
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def site(tmp_path: Path, cache: Path) -> Iterator[Site]:
    with closing(Site(tmp_path, cache)) as site:
        yield site
