"""A controller as a co-simulation FMU of FMI 2.0, with its C sources."""

import io
import os
import shlex
import shutil
import struct
import subprocess
import sys
import uuid
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from .._version import __version__
from ..errors import warn
from .c_code import CPrinter
from .pins import FLAGS, Pin
from .rendering import render
from .subject import Subject

WRAPPER = "fmi2.c"
CONTROLLER = "controller.c"
HEADER = "controller.h"
COMPILER_FLAGS = ["-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fPIC"]
COMPILER_TIMEOUT = 600  # seconds
PLATFORMS = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("win", ".dll")}


def fmu_archive(
    printer: CPrinter, subject: Subject, pins: list[Pin], source: str, header: str, samples: int
) -> bytes:
    """The FMU. It has a binary for this machine, if a compiler is found.

    Its default experiment lasts `samples`.
    """
    name = printer.name
    values = {
        "name": name,
        "subject": subject,
        "pins": pins,
        "guid": f"{{{uuid.uuid5(uuid.NAMESPACE_OID, source + header)}}}",
    }
    wrapper = render("fmi2.c", header=HEADER, flags=FLAGS, **values)
    sources = {WRAPPER: wrapper, CONTROLLER: source, HEADER: header}
    description = render(
        "model_description.xml",
        samples=samples,
        sources=[WRAPPER, CONTROLLER],
        version=__version__,
        **values,
    )
    files = {"modelDescription.xml": description.encode()}
    files |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    files |= _binaries(name, sources)

    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for file, content in files.items():
            packed.writestr(file, content)
    return archive.getvalue()


def has_binary(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("binaries/") for name in archive.namelist())


def _compiler() -> list[str]:
    """The command in the variable CC, or else the first compiler on the path, or else nothing."""
    if named := shlex.split(os.environ.get("CC", ""), posix=os.name == "posix"):
        return named
    return [path for path in map(shutil.which, ("cc", "gcc", "clang")) if path][:1]


def _binaries(name: str, sources: dict[str, str]) -> dict[str, bytes]:
    compiler = _compiler()
    if not compiler or sys.platform not in PLATFORMS:
        return {}
    system, suffix = PLATFORMS[sys.platform]
    with TemporaryDirectory() as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, "utf-8")
        command = [*compiler, *COMPILER_FLAGS, "-o", f"library{suffix}", WRAPPER, CONTROLLER]
        try:
            subprocess.run(
                command, cwd=folder, check=True, capture_output=True, timeout=COMPILER_TIMEOUT
            )
            binary = Path(folder, f"library{suffix}").read_bytes()
        except (OSError, subprocess.SubprocessError) as error:
            diagnostics = getattr(error, "stderr", None)
            reason = (
                diagnostics.decode(errors="replace").strip().splitlines()[0]
                if diagnostics
                else str(error)
            )
            warn(
                f"The FMU has its sources but no binary, because {compiler[0]} failed: {reason} "
                "Name a working C compiler in the variable CC.",
                UserWarning,
            )
            return {}
    return {f"binaries/{system}{8 * struct.calcsize('P')}/{name}{suffix}": binary}
