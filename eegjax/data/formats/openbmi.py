"""Reads the MATLAB files of OpenBMI (Lee et al. 2019): one per session, with a training and a test run."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eegjax.data.events.classes import label_text
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError


def is_openbmi(variables: Mapping[str, Any]) -> bool:
    return "EEG_MI_train" in variables


def openbmi_recordings(variables: Mapping[str, Any], data: DataSettings) -> Iterator[Recording]:
    for number, part in enumerate(("train", "test") if data.part == "all" else ("train",), 1):
        run = variables[f"EEG_MI_{part}"]
        names = {label_text(code): f"{side}_hand" for code, side in np.reshape(run["class"], (-1, 2))}
        onsets, codes = np.ravel(run["t"]).astype(int), np.ravel(run["y_dec"])
        if len(onsets) != len(codes):
            raise UserError(f"its {part} run has {len(codes)} labels for {len(onsets)} trials. Download it again.")
        yield Recording(
            np.asarray(run["x"]).T,
            float(run["fs"]),
            tuple(run["chan"]),
            tuple(names[label_text(code)] for code in codes),
            gain=data.microvolts(),
            onsets=onsets,
            classes=tuple(names.values()),
            window=(0.0, 4.0),
            aliases={name: code for code, name in names.items()},
            tags={"part": part, "run": str(number)},
        )
