import jax
import numpy as np
import pytest

from eegjax.training.augment import Batch, augment
from eegjax.training.settings import TrainSettings
from tests.helpers import noise

LABELS = np.arange(40) % 3
MASK = np.arange(40) < 31
NUMBERED = np.broadcast_to(np.arange(40.0)[:, None, None], (40, 4, 21))  # every sample holds its trial's number


def augmented(x, n_channels=4, **settings):
    batch = Batch(np.float32(x), np.eye(3, dtype="f4")[LABELS], MASK)
    run = jax.jit(lambda batch: augment(jax.random.key(0), batch, TrainSettings(**settings), n_channels))
    return jax.device_get(run(batch))


def test_segments_keep_their_place_and_come_from_real_trials_of_the_class():
    x, targets, mask = augmented(NUMBERED + np.arange(21) / 100, segments=4)
    np.testing.assert_array_equal(mask, np.repeat(MASK, 2))
    np.testing.assert_array_equal(targets.argmax(1), np.repeat(LABELS, 2))
    np.testing.assert_allclose(x % 1, np.broadcast_to(np.arange(21) / 100, x.shape), atol=1e-5)
    donors = x.astype(int)[:62]
    np.testing.assert_array_equal(donors[::2], NUMBERED[:31])
    assert donors.max() == 30
    assert (LABELS[donors] == np.repeat(LABELS[:31], 2)[:, None, None]).all()
    assert set(np.flatnonzero(np.diff(donors).any((0, 1))) + 1) == {6, 11, 16}


def test_mixup_blends_signals_and_labels_alike_and_never_with_padding():
    x, targets, _ = augmented(np.where(MASK[:, None], np.eye(3)[LABELS], np.nan)[..., None], mixup=5.0)
    np.testing.assert_allclose(x[MASK, :, 0], targets[MASK], atol=1e-6)
    assert ((targets > 0.05) & (targets < 0.95)).any()


def test_time_shift_rolls_all_channels_of_a_trial_together():
    x = noise(40, 4, 21)
    shifted = augmented(x, time_shift=0.1).x
    shifts = [[s for s in range(-9, 10) if np.allclose(np.roll(a, s, -1), b)] for a, b in zip(x, shifted, strict=True)]
    assert {shift for (shift,) in shifts} == {-2, -1, 0, 1, 2}


def test_a_dropped_channel_leaves_every_band():
    x = augmented(np.ones((40, 20, 2)), n_channels=10, channel_dropout=0.3).x
    np.testing.assert_array_equal(x[:, :10], x[:, 10:])
    assert x.mean() == pytest.approx(0.7, abs=0.07)


def test_noise_follows_each_channels_amplitude():
    x = noise(40, 2, 200) * [[1], [50]]
    np.testing.assert_allclose((augmented(x, noise=0.2).x - x).std((0, 2)), [0.2, 10], rtol=0.05)
