import pytest

from windfatigue.datasets import versioning
from windfatigue.workspace import TEMPLATE


@pytest.mark.parametrize(
    ("place", "stop", "code"),
    [
        ("dulwich.repo.Repo.init", KeyboardInterrupt, 130),
        ("windfatigue.datasets.versioning.track_data", OSError(28, "No space"), 2),
    ],
)
def test_an_init_that_was_cut_short_is_finished_by_the_next(
    cli, tmp_path, monkeypatch, place, stop, code
):
    def fail(*_, **__):
        raise stop

    with monkeypatch.context() as patch:
        patch.setattr(place, fail)
        cli("init", tmp_path, code=code)
    cli("init", tmp_path)
    version = versioning.tracked_hash(tmp_path)
    assert version == versioning.tracked_hash(TEMPLATE)
    assert list((tmp_path / ".dvc" / "cache").rglob(version[2:]))
    assert (tmp_path / ".git" / "HEAD").exists()
    assert not list(tmp_path.rglob(".partial-*"))


def test_another_hydra_project_is_left_alone(cli, tmp_path):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "config.yaml").touch()
    assert "another project" in cli("init", tmp_path, code=2).err
