"""Shows how far training has come, and how long it will still take."""

import time
from typing import Any

import jax
from rich.console import Console

from eegjax.console import Bar, say
from eegjax.wording import duration

#: After so many seconds, the estimate of the time left can be trusted.
_SETTLED_SECONDS = 10
#: A run that has so many seconds left gets advice on how to shorten it.
_LONG_SECONDS = 20 * 60


def device_name() -> str:
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}"


class TrainingBar(Bar):
    """Counts epochs from `first` to `last`, as the mean over members."""

    def __init__(self, console: Console, title: str, first: float, last: int, shortcuts: dict[str, Any]) -> None:
        super().__init__(console, title, last)
        self.first, self.shortcuts = first, shortcuts
        self.bar.update(self.task, completed=int(first))
        self.start, self.next_line, self.advised = time.monotonic(), 0.0, False

    def update(self, epoch: float, loss: float) -> None:
        elapsed = time.monotonic() - self.start
        left = elapsed / (epoch - self.first) * (self.total - epoch)
        estimate = f"{duration(left)} left" if elapsed > 1 or epoch == self.total else "estimating the time left"
        due = elapsed >= self.next_line or epoch == self.total
        self.show(epoch, f"epoch {int(epoch)}/{self.total}, loss {loss:.3f}, {estimate}", due)
        if due:
            self.next_line = elapsed + min(max(elapsed / 2, 3), 120)
        if not self.advised and elapsed > _SETTLED_SECONDS and left > _LONG_SECONDS:
            self.advised = True
            say(self.console, f"This will take about {duration(left)} on {device_name()}. {self._advice()}", "yellow")

    def _advice(self) -> str:
        if self.cell:
            return f"After an interrupt, the same call resumes. For a shorter run, add any of settings={self.shortcuts}"
        flags = " ".join(f"--config.{key}={value}" for key, value in self.shortcuts.items())
        return f"Ctrl-C saves, and the same command resumes. For a shorter run, add any of: {flags}"
