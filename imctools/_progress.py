"""The `progress` argument of long calculations."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[float], object] | None


@contextmanager
def reporting(progress: Progress, title: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the share of the work that is done.

    `progress` is such a function, or whether to draw a bar; None draws one on a terminal.
    """
    on_terminal = bool(sys.stderr) and sys.stderr.isatty()
    if callable(progress):
        yield progress
    elif progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress={progress!r} must be True or False, or a function of a share.")
    elif on_terminal if progress is None else progress:
        from rich import console
        from rich import progress as bars

        with bars.Progress(console=console.Console(stderr=True), transient=on_terminal) as bar:
            task = bar.add_task(title, total=1)
            yield lambda share: bar.update(task, completed=share)
    else:
        yield lambda share: None
