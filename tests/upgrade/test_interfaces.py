"""What release 1 documented still works. test_rolling.py runs the script that needs a cloud."""

import pytest

from tests.upgrade.releases import ROOT, run_script


@pytest.mark.parametrize("release", ["first", "this"])
def test_a_script_for_release_1_runs_unchanged(release, release_1, tmp_path):
    run_script("without_cloud.py", release_1 if release == "first" else ROOT, tmp_path / "work")
