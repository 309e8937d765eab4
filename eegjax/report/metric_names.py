"""Names the metrics. All are shown in hundredths, so that a difference in points means the same for each."""

from eegjax.results.metrics import METRICS
from eegjax.wording import percent


def heading(metric: str, before: str = "") -> str:
    """Returns a metric's name as a heading, such as `Balanced accuracy` or `Test balanced accuracy`."""
    name = f"{before} {METRICS[metric]}".strip()
    return name[0].upper() + name[1:]


def axis_label(metric: str, part: str = "test") -> str:
    return f"{heading(metric, part)} ({'× 100' if metric == 'kappa' else '%'})"


def stated(metric: str, score: float) -> str:
    """States a score for use within a sentence, as in `78.2% balanced accuracy`."""
    return f"{percent(score)}% {METRICS[metric]}"
