"""One line of progress on standard error."""

import sys
import time
from datetime import timedelta


class Progress:
    """On a terminal the line is rewritten; a log or notebook gets a new one every few seconds."""

    def __init__(self, total: int, done: int, what: str, shown: bool) -> None:
        self._total, self._resumed, self._done, self._what, self._shown = total, done, done, what, shown
        self._terminal = shown and sys.stderr.isatty()
        self._began, self._printed, self._line = time.monotonic(), -float("inf"), ""

    def __enter__(self) -> "Progress":
        self.show("found done" if self._done else "")
        return self

    def __exit__(self, *_: object) -> None:
        if self._terminal:
            print(file=sys.stderr)

    def advance(self, count: int) -> None:
        self._done += count
        left = (time.monotonic() - self._began) * (self._total - self._done) / (self._done - self._resumed)
        self.show(f"{timedelta(seconds=round(left))} left" if self._done < self._total else "")

    def show(self, remark: str = "") -> None:
        line = f"{self._done:,} of {self._total:,} {self._what}"
        if not self._shown or (not remark and self._line.startswith(line)):
            return
        line += f", {remark}" if remark else ""
        due = time.monotonic() - self._printed > (0.1 if self._terminal else 5) or self._done == self._total
        if due and line != self._line:
            text = f"\r{line:{len(self._line)}}" if self._terminal else f"{line}\n"
            print(text, end="", file=sys.stderr, flush=True)
            self._printed, self._line = time.monotonic(), line
