"""The copy of a delivery that is read and then stored, so that both agree even if the sender still writes."""

import shutil
import uuid
from pathlib import Path

from monitor.errors import InputError, Problem
from monitor.reading import limits
from monitor.reading.formats.folder import fault_of, files_in, pack
from monitor.store.files import sha256_of_file


def private_copy(path: Path, scratch: Path | None) -> tuple[Path, str]:
    """With its hash. A folder of parts becomes one zip archive. Without `scratch`, nothing is copied."""
    try:
        files = files_in(path) if path.is_dir() else {"": path}
        fault = fault_of(files) or next(filter(None, map(_fault, files.values())), "")
    except PermissionError:
        fault = "cannot be read: permission denied"
    if fault:
        raise InputError([Problem(str(path), fault)])
    copy = scratch / uuid.uuid4().hex if scratch else None
    if path.is_dir():
        return copy or path, pack(files, copy)
    source = shutil.copyfile(path, copy) if copy else path
    return source, sha256_of_file(source)


def _fault(file: Path) -> str:
    if not file.is_file():
        return "does not exist"
    file.open("rb").close()
    is_large = file.stat().st_size > limits.FILE_BYTES
    return f"is larger than {limits.FILE_BYTES >> 30} GiB; split it by period" if is_large else ""
