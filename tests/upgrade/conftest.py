import pytest

from tests.upgrade.releases import unpack_release_1


@pytest.fixture(scope="session")
def release_1(tmp_path_factory):
    return unpack_release_1(tmp_path_factory.mktemp("releases") / "first")
