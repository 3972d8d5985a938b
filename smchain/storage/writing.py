"""Writing a file or a folder whole or not at all: a failure leaves what was there intact."""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from smchain.errors import SmchainError

MANIFEST = ".smchain-output.json"  # the output list: the name and digest of each file written to a folder
MANIFEST_VERSION = 1
MOST_BYTES = 500_000_000  # of a saved model or fit


@contextlib.contextmanager
def _writing(target: Path, name_the_file: bool = False) -> Iterator[None]:
    """Turn the system's errors into ours. They name `target`, or with `name_the_file` the file in it that failed."""
    try:
        yield
    except OSError as error:
        culprit = (error.filename2 or error.filename) if name_the_file else None
        raise SmchainError(f"Cannot write {culprit or target}: {error.strerror}.") from error


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` with `content` (text is written as UTF-8) in one step, or not at all."""
    target = Path(os.path.realpath(os.path.expanduser(path)))  # A link stays a link.
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex}.tmp"
    with _writing(Path(path)):
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def output_folder(text: str) -> Path:
    """The folder that `--out` names. One that cannot be written should stop a command before its work."""
    folder = Path(text).expanduser()
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not text or not existing.is_dir():
        raise SmchainError(f"--out takes a folder, which {text!r} is not.")
    if not os.access(existing, os.W_OK):
        raise SmchainError(f"Cannot write {folder}: Permission denied.")
    return folder


def write_folder(
    folder: Path, files: Mapping[str, str | bytes], inputs: Iterable[str | Path] = (), manifest: str = MANIFEST
) -> None:
    """Write `files` by name. If anything fails, the folder is left as it was.

    Files of an earlier run that this one does not write would pass for current, so they are removed, but only if
    they are still exactly as written. No other file is touched, and none of the `inputs` is replaced.
    Each command has a `manifest` of its own, so that they can share a folder.
    """
    contents = {name: text.encode(errors="replace") if isinstance(text, str) else text for name, text in files.items()}
    contents[manifest] = _manifest(contents)
    with _writing(folder, name_the_file=True):
        read = [path for path in (Path(each).expanduser() for each in inputs) if path.exists()]

        def is_input(name: str) -> bool:
            return (folder / name).exists() and any(map((folder / name).samefile, read))

        if clash := next(filter(is_input, contents), None):
            raise SmchainError(f"Writing {folder / clash} would replace an input. Give another folder with --out.")
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        stale = [name for name in _untouched(folder, manifest) if name not in contents and not is_input(name)]
        try:
            with tempfile.TemporaryDirectory(prefix=".smchain-", dir=folder) as staging:
                _swap(folder, Path(staging), contents, stale)
        except BaseException:
            with contextlib.suppress(OSError):
                for path in made:
                    path.rmdir()
            raise


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest(contents: Mapping[str, bytes]) -> bytes:
    digests = {name: _digest(content) for name, content in contents.items()}
    return json.dumps({"version": MANIFEST_VERSION, "sha256": digests}, indent=2).encode()


def _untouched(folder: Path, name: str) -> list[str]:
    """The files that an earlier run wrote here and that nobody has changed since."""
    try:
        manifest = json.loads((folder / name).read_bytes())
        digests = dict(manifest["sha256"]) if manifest["version"] == MANIFEST_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return []
    listed = (path for path in folder.iterdir() if path.name in digests and path.is_file() and not path.is_symlink())
    return [path.name for path in listed if _digest(path.read_bytes()) == digests[path.name]]


def _swap(folder: Path, staging: Path, contents: Mapping[str, bytes], stale: list[str]) -> None:
    """Move the new files in and the stale ones out, and undo every move if one fails."""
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
