"""Refuses a run that has too many parameters or members, or whose members would not fit into the host's memory."""

from eegjax.config.schema import Config
from eegjax.errors import UserError
from eegjax.limits import MOST_MEMBERS, MOST_PARAMETERS
from eegjax.memory import require_memory
from eegjax.splits.protocols import Split


def require_manageable_size(config: Config, splits: list[Split], n_params: int) -> None:
    options = "".join(f", model.{option}" for option, _ in config.model.changed_options)
    if n_params > MOST_PARAMETERS:
        raise UserError(
            f"{config.model} would have {n_params:,} parameters, and the limit is {MOST_PARAMETERS:,}. "
            f"Lower data.window, preprocess.sfreq{options}."
        )
    fewer = "seeds, data.subjects" + (", split.folds" if config.split.name == "kfold" else "")
    fewer += ", permutations" if config.permutations else ""
    shared = not config.split.calibration
    n_models = len({(split.cohort if split.cohort and shared else split.subject, split.fold) for split in splits})
    if (n_members := n_models * (len(config.seeds) + config.permutations)) > MOST_MEMBERS:
        raise UserError(f"The run would have {n_members:,} members, and the limit is {MOST_MEMBERS:,}. Lower {fewer}.")
    # The weights, Adam's two moments and two curves, in float32. While they are saved, they exist twice.
    size = 2 * 4 * n_members * (3 * n_params + 2 * config.train.total_epochs) * (1 if shared else 2)
    size += 12 * config.permutations * sum(len(split.seen) for split in splits)  # each has indices of its own
    require_memory(size, f"The states of {n_members:,} members", f"Lower {fewer}, train.epochs{options}.")
