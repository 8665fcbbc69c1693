"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float | None, read: Callable[[], tuple[float, str]]) -> Iterator[None]:
    """Show a bar while the block runs. `read` returns how much is done, and a caption.

    The bar's own thread polls `read`, so the work is not slowed.
    """
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console  # slow to import
    from rich.live import Live
    from rich.progress import Progress

    progress = Progress(console=Console(stderr=True))
    task = progress.add_task("", total=total)

    def redraw() -> Progress:
        done, caption = read()
        progress.update(task, completed=done, description=caption)
        return progress

    with Live(console=progress.console, get_renderable=redraw, transient=True):
        yield


@contextmanager
def counting(what: str, total: int) -> Iterator[Callable[..., None]]:
    """Show a bar that counts to `total`. The yielded function adds one, or its argument."""
    done = 0

    def advance(more: int = 1) -> None:
        nonlocal done
        done += more

    with progress_bar(total, lambda: (done, f"{done:,} of {total:,} {what}")):
        yield advance
