"""Progress: a bar in a notebook or on a terminal, and plain lines on standard error elsewhere."""

import html
import shutil
import sys
import time
from typing import Any

from rtm.sweep.progress import Progress

# In a log, a line comes every LONGEST_PAUSE seconds, or after SHORTEST_PAUSE if the work has advanced by NOTABLE_SHARE.
SHORTEST_PAUSE = 2.0
LONGEST_PAUSE = 60.0
NOTABLE_SHARE = 0.05


def duration(seconds: float) -> str:
    """A time in the unit that suits it: "2.5 s", "40 s", "12 min" or "1.7 h"."""
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def tell(text: str) -> None:
    """Print to standard error; or in a notebook, which would colour that like a fault, to standard output."""
    print(text, file=sys.stdout if _in_notebook() else sys.stderr, flush=True)


class Meter:
    """Shows each Progress that it is called with. As a context manager, it ends the bar's line on leaving."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.last: tuple[float, Progress] | None = None
        self.bar_open = False
        self.display: Any = None  # in a notebook, the output that is kept up to date

    def __enter__(self) -> "Meter":
        return self

    def __exit__(self, *exception: object) -> None:
        if self.bar_open:
            print(file=sys.stderr)

    def _time_text(self, progress: Progress, now: float) -> str:
        if progress.done == progress.total:
            return f"done in {duration(now - self.began)}"
        return "" if progress.seconds_left is None else f"{duration(progress.seconds_left)} left"

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        parts = (
            f"{progress.fraction:4.0%}",
            f"{progress.done}/{progress.total} tasks",
            self._time_text(progress, now),
            progress.note,
        )
        line = "  ".join(filter(None, parts))
        if _in_notebook():
            from IPython.display import display

            bar = f'<progress value="{progress.fraction:.3f}"></progress> {html.escape(line)}'
            shown = {"text/html": bar, "text/plain": line.strip()}
            if self.display is None:
                self.display = display(shown, raw=True, display_id=True)
            else:
                self.display.update(shown, raw=True)
        elif sys.stderr.isatty():
            filled = round(24 * progress.fraction)
            bar = f"[{'#' * filled}{'.' * (24 - filled)}] {line}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{bar}\x1b[K", end="", file=sys.stderr, flush=True)
            self.bar_open = True
        elif self._is_line_due(progress, now):
            print(f"rtm: {line.strip()}", file=sys.stderr, flush=True)
            self.last = now, progress

    def _is_line_due(self, progress: Progress, now: float) -> bool:
        """Whether a log should get another line now."""
        if self.last is None or progress.done == progress.total or progress.note != self.last[1].note:
            return True
        last_time, last_progress = self.last
        has_advanced = progress.fraction >= last_progress.fraction + NOTABLE_SHARE
        return now - last_time >= (SHORTEST_PAUSE if has_advanced else LONGEST_PAUSE)
