"""An output folder, in which hivlib replaces only files that it wrote itself."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from hivlib.errors import InputError

MANIFEST = ".hivlib-files.json"


def written_to(folder: Path) -> set[str]:
    """The files of earlier runs, by their paths within the folder."""
    try:
        return {
            name
            for name in json.loads((folder / MANIFEST).read_text("utf-8"))
            if (folder / name).is_file()
        }
    except (OSError, ValueError, TypeError):
        return set()


def require_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse names that would overwrite someone else's file."""
    ours = written_to(folder)
    for name in names:
        path = folder / name
        blocked = any(parent.exists() and not parent.is_dir() for parent in path.parents)
        if blocked or (os.path.lexists(path) and name not in ours):
            raise InputError(
                f"{path}: a file that hivlib did not write is in the way. Move it, or choose "
                "another --out folder."
            )


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write everything to the side first, then move it into place. Nothing is ever deleted."""
    require_free(folder, files)
    manifest = json.dumps(sorted(written_to(folder) | set(files)), indent=0).encode()
    contents = {MANIFEST: manifest, **files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=".hivlib-") as staging:
            for i, (name, content) in enumerate(contents.items()):
                (folder / name).parent.mkdir(exist_ok=True)
                Path(staging, str(i)).write_bytes(content)
            for i, name in enumerate(contents):
                os.replace(Path(staging, str(i)), folder / name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another."
        ) from None
