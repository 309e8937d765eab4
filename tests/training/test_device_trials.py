import numpy as np
import pytest

from eegjax.errors import UserError
from eegjax.training import device_trials, program
from eegjax.training.alignment import fit_alignments
from tests import tiny
from tests.helpers import assert_trees_close, assert_trees_equal
from tests.training.engine import member, train, trainer

#: 54 subjects, each with 12 training, 4 validation and 8 test trials.
X, Y = tiny.trials(54 * 24)
ROWS = np.arange(len(X)).reshape(54, 24)
MEMBERS = [member(str(s), seed, ROWS[s, :12], ROWS[s, 12:16]) for seed in (0, 1) for s in range(54)]
SMALL = {"x": X, "y": Y, "n_devices": 2, "epochs": 3, "memory_gb": 0.3 * X.nbytes / 1e9}


@pytest.fixture
def uploads(monkeypatch):
    """The trials of each upload, by device."""
    place, seen = device_trials.place_per_device, []
    number = {trial.tobytes(): row for row, trial in enumerate(X)}

    def watched(*arguments):
        array = place(*arguments)
        if array.ndim == 3:
            seen.append([{number[t.tobytes()] for t in np.asarray(shard.data)} for shard in array.addressable_shards])
        return array

    monkeypatch.setattr(device_trials, "place_per_device", watched)
    return seen


@pytest.mark.slow
def test_54_subjects_pass_through_a_small_device_once_and_train_as_in_a_large_one(uploads):
    engine = trainer(MEMBERS, **SMALL)
    while engine.unfinished():
        engine.train_wave(1)
    n_groups = -(-len(MEMBERS) // engine.program.lanes)
    assert engine.program.planned_bytes <= SMALL["memory_gb"] * 1e9
    assert len(uploads) == n_groups > 2
    held = [trials for upload in uploads for trials in upload]
    assert set().union(*held) == set(ROWS[:, :16].ravel())
    assert max(map(len, held)) <= 16 * (engine.program.width // 2 + 1)  # two seeds share a subject's trials
    assert_trees_close(engine.states, train(MEMBERS, **SMALL | {"memory_gb": None}), atol=1e-4)


@pytest.mark.slow
def test_a_resumed_run_gives_the_same_bits():
    stopped = trainer(MEMBERS, **SMALL)
    for n_epochs in (3, 1):
        stopped.train_wave(n_epochs)
    resumed = trainer(MEMBERS, **SMALL)
    resumed.states[:] = stopped.states
    list(resumed.waves())
    assert_trees_equal(resumed.states, train(MEMBERS, **SMALL))


def test_pretraining_and_alignment_find_their_trials_on_the_device():
    seen = [(ROWS[s, :12], ROWS[[s + 5, s + 9], :12].ravel()) for s in (7, 3, 20)]
    alignments = fit_alignments(X, np.arange(len(X)) // 24, 3, seen)
    members = [member(str(i), 0, own, pretrain=others, alignment=alignments[i]) for i, (own, others) in enumerate(seen)]
    results = (train(members, **SMALL | {"memory_gb": limit}, pretrain=1.0) for limit in (1.0, None))
    assert_trees_close(*results, atol=1e-4)


def test_trials_that_cannot_fit_are_refused_before_compiling(monkeypatch):
    monkeypatch.setattr(program, "_compile", pytest.fail)
    with pytest.raises(UserError, match=r"1\.0 MB.*train\.memory_gb=0\.0005"):
        trainer([member(train=range(len(X)))], x=X, y=Y, memory_gb=0.0005)


def test_cpu_devices_share_one_copy_of_the_trials():
    engine = trainer(MEMBERS[:2], x=X[:, :, 1:], y=Y, n_devices=2)
    shards = engine.trials.load([0, 1], 1, len(X))[1].x.addressable_shards
    assert len(shards) == 2
    assert len({shard.data.unsafe_buffer_pointer() for shard in shards}) == 1
