"""Finds the published score of a run, if a shipped sweep has one for the very same data, protocol and model."""

from typing import Any

from eegjax.config.schema import Config


def published_score(config: Config) -> dict[str, Any] | None:
    return None
