"""Writing a file so that a failure leaves the earlier one intact."""

import os
import uuid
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
