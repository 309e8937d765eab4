"""Writes the sentences on how a search chose its blend."""

from eegjax.report.methods.bibliography import cite
from eegjax.report.methods.facts import Facts, Paragraph, only_for
from eegjax.report.methods.phrases import clauses
from eegjax.report.topics.search import inner_folds_of
from eegjax.results.metrics import METRICS

_SOURCES = (
    *("barachant2012multiclass", "wang2023ifnet", "wimpff2024attention", "lotte2015calibration", "he2020alignment"),
)


def _candidates(run: Facts) -> str:
    named = (f"“{name}”, {description}" for name, description in run.record.summary["search"]["candidates"].items())
    return f"{'; '.join(named)}. They build on earlier work {cite(*_SOURCES)}"


def _judged(run: Facts) -> str:
    metric = METRICS[run.record.summary["search"]["metric"]]
    return f"{metric} in up to 3 folds within each model's training trials, along {inner_folds_of(run.record)}"


def _weights(run: Facts) -> str:
    pooled = (
        run.record.summary["search"]["pooled"]
        and "and drawn towards weights that were fitted to all subjects' training trials"
    )
    return clauses("fitted to the held-out predictions by penalised maximum likelihood", pooled, between=" ")


_SEARCH: Paragraph = {
    "Its candidates were: {}.": _candidates,
    "Where the eyes predicted the class within the training trials, {}.": lambda run: (
        any(choice.get("without_eyes") for choice in run.record.summary["search"]["choices"])
        and "the candidates that see frequencies below 6 Hz were left out"
    ),
    "They were judged by their {}, and clear losers were dropped.": _judged,
    "The others' log-probabilities were summed with weights of 0 or more, which were {}.": _weights,
    "Candidates with a weight were then trained on {}.": lambda _: "all training trials",
    "Networks were trained {}.": lambda run: (
        run.record.summary.get("n_params")
        and f"in batches of up to {run['train.batch_size']}, at a peak learning rate of {run['train.learning_rate']:g}"
    ),
}
SEARCH: Paragraph = only_for(["search"], _SEARCH)
