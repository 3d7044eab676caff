"""Read text as people's editors save it, and write so that nothing is ever half written."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16 or the Windows Western encoding."""
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise ValueError(f"The file is larger than the limit of {most_bytes:,} bytes.")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if is_wide else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError("The file is not text. Save it as UTF-8.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only if the block succeeds."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")
    with TemporaryDirectory(dir=path.parent, prefix=".imctools-") as folder:
        scratch = Path(folder) / path.name
        yield scratch
        os.replace(scratch, path)
