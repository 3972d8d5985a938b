"""Writing a file so that a failure leaves the earlier one intact."""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from smchain.errors import SmchainError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` with `content` (text is written as UTF-8) in one step, or not at all."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex}.tmp"
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SmchainError(f"Cannot write {target}: {error.strerror}.") from error


MANIFEST, VERSION = ".smchain-output.json", 1


def write_folder(folder: Path, files: Mapping[str, str | bytes], inputs: Iterable[Path] = ()) -> None:
    """Write `files` by name. If anything fails, the folder is left as it was.

    Files of an earlier run that this one does not write would pass for current, so they are removed, but only if
    they are still exactly as written. No other file is touched, and none of the `inputs` is replaced.
    """
    contents = {name: text.encode(errors="replace") if isinstance(text, str) else text for name, text in files.items()}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    contents[MANIFEST] = json.dumps({"version": VERSION, "sha256": digests}, indent=2).encode()
    try:
        read = [path for path in inputs if path.exists()]

        def is_input(name: str) -> bool:
            return (folder / name).exists() and any(map((folder / name).samefile, read))

        for name in filter(is_input, contents):
            raise SmchainError(f"Writing {folder / name} would replace an input. Give another folder with --out.")
        folder.mkdir(parents=True, exist_ok=True)
        stale = [name for name in _untouched(folder) if name not in contents and not is_input(name)]
        with tempfile.TemporaryDirectory(prefix=".smchain-", dir=folder) as staging:
            _swap(folder, Path(staging), contents, stale)
    except OSError as error:
        raise SmchainError(f"Cannot write {error.filename2 or error.filename or folder}: {error.strerror}.") from error


def _untouched(folder: Path) -> list[str]:
    """The files that an earlier run wrote here and that nobody has changed since."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        digests = dict(manifest["sha256"]) if manifest["version"] == VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return []
    listed = (path for path in folder.iterdir() if path.name in digests and path.is_file() and not path.is_symlink())
    return [path.name for path in listed if hashlib.sha256(path.read_bytes()).hexdigest() == digests[path.name]]


def _swap(folder: Path, staging: Path, contents: Mapping[str, bytes], stale: list[str]) -> None:
    for name, content in contents.items():
        (staging / f"new-{name}").write_bytes(content)
    earlier = [name for name in (*contents, *stale) if (folder / name).exists() or (folder / name).is_symlink()]
    for name in earlier:
        shutil.copy2(folder / name, staging / f"old-{name}", follow_symlinks=False)
    begun = []
    try:
        for name in (*stale, *contents):
            begun.append(name)
            if name in contents:
                (staging / f"new-{name}").replace(folder / name)
            else:
                (folder / name).unlink()
    except BaseException:  # An interruption too.
        for name in begun:
            with contextlib.suppress(OSError):
                if name in earlier:
                    (staging / f"old-{name}").replace(folder / name)
                else:
                    (folder / name).unlink()
        raise
