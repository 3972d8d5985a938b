import errno
from pathlib import Path

import pytest

import smchain as smc
from smchain.storage.writing import MANIFEST, write_folder


def contents(folder):
    return {path.name: path.is_dir() or path.read_bytes() for path in folder.iterdir()}


def test_only_untouched_output_of_an_earlier_run_is_removed(tmp_path):
    write_folder(tmp_path, {"kept.csv": "1", "stale.csv": "1", "edited.csv": "1", "read.csv": "1"})
    (tmp_path / "edited.csv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    write_folder(tmp_path, {"kept.csv": "2"}, inputs=[tmp_path / "read.csv"])
    found = contents(tmp_path)
    del found[MANIFEST]
    assert found == {"kept.csv": b"2", "edited.csv": b"mine", "notes.txt": b"mine", "read.csv": b"1"}


@pytest.mark.parametrize("manifest", ["", "[]", '{"version": 1, "sha256": {"../outside.txt": "%s"}}', '{"version": 2}'])
def test_a_damaged_manifest_removes_nothing(tmp_path, manifest):
    (tmp_path / "outside.txt").write_text("")
    write_folder(tmp_path / "out", {"a": "1"})
    empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    (tmp_path / "out" / MANIFEST).write_text(manifest.replace("%s", empty))
    write_folder(tmp_path / "out", {"b": "1"})
    assert (tmp_path / "outside.txt").exists() and (tmp_path / "out" / "a").exists()


def test_a_manifest_of_version_1_is_understood(tmp_path):
    one = "6b86b273ff34fce19d6b804eff5a3f5747ada4eaa22f1d49c01e52ddb7875b4b"
    (tmp_path / MANIFEST).write_text(f'{{"version": 1, "sha256": {{"old.csv": "{one}"}}}}')
    (tmp_path / "old.csv").write_text("1")
    write_folder(tmp_path, {})
    assert list(contents(tmp_path)) == [MANIFEST]


@pytest.mark.parametrize("method", ["write_bytes", "replace"])
@pytest.mark.parametrize("failing_call", [1, 2, 3, 4])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_point_leaves_the_folder_as_it_was(tmp_path, monkeypatch, method, failing_call, error):
    write_folder(tmp_path, {"a": "old", "b": "old", "stale": "old"})
    before, original, calls = contents(tmp_path), getattr(Path, method), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == failing_call:
            raise error
        return original(*arguments)

    monkeypatch.setattr(Path, method, failing)
    with pytest.raises(smc.SmchainError if isinstance(error, OSError) else KeyboardInterrupt):
        write_folder(tmp_path, {"a": "new", "added": "new", "b": "new"})
    assert contents(tmp_path) == before


def test_neither_an_input_nor_a_folder_is_replaced(tmp_path):
    (tmp_path / "states.csv").write_text("the log")
    (tmp_path / "b").mkdir()
    with pytest.raises(smc.SmchainError, match="would replace an input"):
        write_folder(tmp_path, {"a": "", "states.csv": ""}, inputs=[tmp_path / "states.csv"])
    with pytest.raises(smc.SmchainError, match=r"Cannot write .*b"):
        write_folder(tmp_path, {"a": "", "b": ""})
    assert contents(tmp_path) == {"states.csv": b"the log", "b": True}
