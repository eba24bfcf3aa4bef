from pathlib import Path

SDK = Path(__file__).resolve().parents[1]


def test_the_package_has_the_repositorys_wit():
    """It is a copy, because an sdist would keep a link as a link."""
    assert (SDK / "wfhost_sdk/activity.wit").read_text() == (SDK / "../../wit/activity.wit").read_text()
