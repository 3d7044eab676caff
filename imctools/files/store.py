"""Save and load models, controllers and runs as versioned JSON; docs/files.md gives the format."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

import control as ct

from .._disk import read_text, write_text
from ..adaptive.tuner import SelfTuner
from ..constrained.controller import MPC
from ..controller.cascade import Cascade
from ..controller.running import Running
from ..identification.result import Fit
from ..models.convert import model_of
from ..models.delay_system import DelaySystem
from . import version_1, version_2
from .decoding import decode
from .fit_file import fit_text
from .model_file import read_model
from .writer import encode_whole

FORMAT = "imctools"
READERS = {1: version_1.BUILDERS, 2: version_2.BUILDERS}
MAX_BYTES = 500_000_000

Storable: TypeAlias = (
    DelaySystem | ct.TransferFunction | ct.StateSpace | MPC | SelfTuner | Cascade | Running
)


def save(obj: Storable | Fit, path: str | os.PathLike[str]) -> None:
    """Write a model, a controller or a run to a JSON file, replacing any file there.

    The file is complete or untouched: it is written beside `path` and then moved into place. A
    symbolic link is followed, and a file that is replaced keeps its permissions.

    Parameters
    ----------
    obj : linear system, Controller, PID, MPC, SelfTuner, Cascade, Running or Fit
        Of a fit, the model and its uncertainty are saved.
    path : str or path
        For a fit it may end in ``.toml``, which gives a model file that can be edited. A leading
        ``~`` is the home folder.

    Returns
    -------
    None

    Raises
    ------
    TypeError
        If `obj` is of another kind. A nonlinear plant holds code, and cannot be saved.
    ValueError
        If `path` ends in ``.toml`` and `obj` is not the fit of a continuous model.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     imt.save(imt.PID(2, 10), f"{folder}/pid.json")
    ...     imt.load(f"{folder}/pid.json")
    PID(kc=2, ti=10, td=0)
    """
    path = Path(path)
    is_toml = path.suffix.lower() == ".toml"
    if isinstance(obj, Fit) and is_toml:
        write_text(path, fit_text(obj))
        return
    obj = obj if isinstance(obj, Cascade) else model_of(obj)
    if not isinstance(obj, Storable):
        raise TypeError(
            f"obj is a {type(obj).__name__}. Give a linear model, a fit, a controller or a run."
        )
    if is_toml:
        raise ValueError(f"path={path} is named as TOML, but save writes JSON. End it in .json.")
    version, content = encode_whole(obj)
    document = {
        "format": FORMAT,
        "version": version,
        "sha256": _checksum(content),
        "content": content,
    }
    write_text(path, json.dumps(document, allow_nan=False, separators=(",", ":")))


def load(path: str | os.PathLike[str]) -> Storable:
    """Read what `save` wrote, or a hand-written TOML model. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
        A leading ``~`` is the home folder.

    Returns
    -------
    system, controller or run
        An object of the kind that was saved. A fit or a TOML model comes back as a `Plant`, and
        a `Diagram` or a `continuous_imc` as a plain `DelaySystem`.

    Raises
    ------
    ValueError
        With the file's name and the cause, if it is cut short, damaged, not ours, or of a
        newer format. In a model file an unknown key is an error, so a typo cannot drop a delay.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tank.toml")
    ...     _ = path.write_text("gain = 2\\ntau = 10\\ndelay = 3")
    ...     imt.load(path).dcgain()
    2.0
    """
    path = Path(path)
    try:
        text = read_text(path, MAX_BYTES)
        if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
            return _read_saved(text)
        return read_model(text, path.stem)
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read_saved(text: str) -> Storable:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON, and may have been cut short ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError("it is JSON, but not a file that imctools saved.")
    version = document.get("version")
    content = document.get("content")
    kind = content.get("is") if isinstance(content, dict) else None
    if version not in ([1, 2] if kind in version_2.KINDS else [1]):
        raise ValueError(
            f"it has format version {version!r}, which this imctools cannot read for such "
            "an object. Install a newer imctools-control."
        )
    if document.get("sha256") != _checksum(content):
        raise ValueError("it was edited or damaged after it was saved: its checksum is wrong.")
    try:
        obj = decode(content, READERS[version])
    except ValueError as error:
        raise ValueError(f"its content is damaged: {str(error).rstrip('.')}.") from None
    except (LookupError, AttributeError, TypeError, ArithmeticError) as error:
        raise ValueError(f"its content is not understood ({error!r}).") from None
    if not isinstance(obj, Storable):
        raise ValueError("its content is no model, controller or run.")
    return obj
