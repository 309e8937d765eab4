"""Shows how long a search will take, and how far it has come."""

import time
from collections.abc import Callable

from rich.console import Console

from eegjax.console import Bar, say
from eegjax.training.learners.progress import device_name
from eegjax.wording import duration


class SearchBar(Bar):
    """Measures the progress in the seconds that the candidates are estimated to need."""

    def __init__(self, console: Console, seconds: float) -> None:
        super().__init__(console, "Searching", 100)
        self.done, self.left, self.start, self.next_line = 0.0, seconds, time.monotonic(), 0.0
        say(
            console,
            f"The search will take about {duration(seconds)} on {device_name()} if no candidate is dropped. An "
            "interrupted one resumes.",
        )

    def step(self, what: str, seconds: float) -> Callable[[float], None]:
        """Begins a piece of work, and returns what to call with the share of it that is done."""
        before = self.done

        def advance(share: float) -> None:
            self.left, self.done = max(self.left + self.done - before - share * seconds, 0), before + share * seconds
            elapsed = time.monotonic() - self.start
            doubt = 10 + self.left / 4  # the first steps say little about the pace of the rest
            pace = (elapsed + doubt) / (self.done + doubt)
            due, percent = elapsed >= self.next_line, 100 * self.done / max(self.done + self.left, 1e-9)
            self.show(percent, f"{what}; up to {duration(pace * self.left)} left", due)
            if due:
                self.next_line = elapsed + min(max(elapsed / 2, 3), 120)

        advance(0)
        return advance
