import shutil
import sys

import pytest

from windfatigue.datasets.versioning import restore_data, track_data, tracked_hash
from windfatigue.errors import InputError


def test_data_is_restored_from_a_dvc_remote_on_s3(s3, workspace, tmp_path, monkeypatch):
    from dvc.repo import Repo

    shutil.rmtree(workspace.data)
    workspace.data.mkdir()
    (workspace.data / "loads.csv").write_text("wind\n7\n")
    with Repo(str(workspace.root)) as repository:
        with repository.config.edit() as config:
            config["remote"]["team"], config["core"]["remote"] = {"url": "s3://loads/dvc"}, "team"
        repository.add(str(workspace.data))
        repository.push()
    shutil.rmtree(workspace.root / ".dvc" / "cache")
    pushed = tracked_hash(workspace.root)

    def restored(folder, version=pushed):
        scratch = type(workspace)(tmp_path / folder)
        scratch.root.mkdir()
        restore_data(workspace, version, scratch)
        return (scratch.data / "loads.csv").read_text()

    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "dvc_s3", None)
        with pytest.raises(InputError, match=r"windfatigue\[s3]"):
            restored("without the package")
        (workspace.data / "loads.csv").write_text("wind\n8\n")
        track_data(workspace)  # which needs no remote
        assert tracked_hash(workspace.root) != pushed
    with pytest.raises(InputError, match="neither in DVC's cache nor on its remote"):
        restored("unknown", "0" * 32 + ".dir")
    config = workspace.root / ".dvc" / "config.local"
    config.write_text("['remote \"team\"']\naccess_key_id = made-up\nsecret_access_key = another")
    with pytest.raises(InputError, match="remote 'team' failed"):
        restored("with a wrong key")
    config.unlink()
    assert restored("restored") == "wind\n7\n"
