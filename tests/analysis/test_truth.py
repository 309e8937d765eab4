"""The analyses find what was planted, and with random weights they do not."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import eegjax
from eegjax import analysis
from eegjax.analysis.maps import strength
from tests.analysis.planted import CHANNELS, planted_run

PLANTED = {"electrode": "C4", "time": "1–1.5 s", "band": "8–13 Hz"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return eegjax.restore(planted_run(tmp_path_factory))


@pytest.fixture(scope="module")
def trained(run):
    return run.decoder(seed=None)


@pytest.fixture(scope="module")
def shuffled(trained):
    """Every kernel's numbers in a random order: as large as the trained ones, and as good as random."""
    rng = np.random.default_rng(0)

    def shuffle(path, leaf):
        return rng.permutation(leaf.ravel()).reshape(leaf.shape) if path[-1].key == "kernel" else leaf

    members = (
        member._replace(seed=seed, variables=jax.tree.map_with_path(shuffle, member.variables))
        for seed, member in enumerate(trained.members * 4)
    )
    return replace(trained, members=tuple(members))


@pytest.mark.parametrize("method", ["occlusion", "gradient"])
def test_importance_finds_the_planted_parts_only_when_trained(run, trained, shuffled, method):
    found, control = (analysis.importance(each, run.trials(), method, windows=4) for each in (trained, shuffled))
    for by, part in PLANTED.items():
        by_seed = found[found["by"] == by].pivot(index="seed", columns="part", values="importance")
        assert (by_seed[part] > 3 * by_seed.drop(columns=part).abs().max(axis=1)).all()
        by_chance = control[control["by"] == by].groupby("part")["importance"].mean()
        assert by_chance.abs().max() < 0.1 * by_seed[part].mean()


def test_gradients_share_out_the_whole_difference_in_log_odds(run):
    decoder, pair = run.decoder(), run.trials().take([0, 1])
    variables, scaler = decoder.members[0].variables, decoder.members[0].scaler
    logits = np.asarray(jax.jit(decoder.model.apply)(variables, (pair.X - scaler["mean"]) * scaler["gain"]))
    odds = logits[:, pair.y[0]] - logits[:, pair.y[1]]
    totals = analysis.importance(decoder, pair, "gradient").groupby("by")["importance"].sum()
    np.testing.assert_allclose(totals, totals.iloc[0], rtol=1e-4)
    np.testing.assert_allclose(totals, odds[0] - odds[1], rtol=0.05)
    whole = analysis.importance(decoder, pair, windows=1, bands=[(0, 32)]).query("by != 'electrode'")
    np.testing.assert_allclose(whole["importance"], odds[0] - odds[1], rtol=1e-4)


def test_spatial_filters_and_patterns_lie_on_the_planted_electrode(run, trained, shuffled):
    def lead(filters):
        mean = strength(filters, dict(zip(CHANNELS, CHANNELS, strict=True))).mean()
        return mean["C4"] / mean.drop("C4").max()

    assert lead(analysis.spatial_filters(trained)) > 1.3
    assert lead(analysis.spatial_filters(shuffled)) < 1.15
    # A pattern shows whatever is large: the stronger burst at F3, unless training has made a filter for C4.
    found, control = (analysis.spatial_patterns(each, run.trials()) for each in (trained, shuffled))
    assert (control**2).mean().idxmax() == "F3"
    assert lead(found) > 1.3 * lead(control)
    assert (found["C4"].abs().groupby("seed").max() > 0.9).all()


def test_temporal_filters_pass_the_planted_band(trained, shuffled):
    found, control = ((analysis.frequency_responses(each) ** 2).mean() for each in (trained, shuffled))
    assert 8 <= found.idxmax() <= 12
    assert found[10] > 2 * found.mean()
    assert control[10] < 1.3 * control.mean()


def test_band_power_shows_the_burst_at_its_true_size(run):
    power = analysis.band_power(run.trials())
    gained = (power.loc["move <b>"] - power.loc["=rest"]).drop(columns="F3").stack()
    assert gained.idxmax() == ("8–13 Hz", "1–1.5 s", "C4")
    assert gained.max() == pytest.approx(18**2 / 2, rel=0.15)


def test_transitions_join_two_trials_that_are_classified_rightly(run, trained):
    trials = run.trials()
    curves = analysis.transitions(trained, trials, steps=5)
    start, end = curves.loc[0, ["start_trial", "end_trial"]]
    assert (
        list(trained.predict(trials.take([start, end]))) == list(curves.loc[0, ["start", "end"]]) == [*trained.classes]
    )
    quarter = curves.query("seed == 1 and blend == 0.25")["probability"]
    blend = 0.75 * trials.X[start] + 0.25 * trials.X[end]
    np.testing.assert_allclose(quarter, run.decoder(seed=1).predict_proba(blend, preprocessed=True)[0], atol=1e-5)


def test_activations_are_those_of_the_forward_pass(run, trained):
    trials, names = run.trials().take(np.arange(37)), ["head", "attention/gate", "attention", "separable_norm"]
    found = analysis.activations(trained, trials, names)
    np.testing.assert_allclose(jax.nn.softmax(found["head"][1]), run.probabilities(seed=1)[:37], atol=1e-5)
    gated = jax.nn.elu(found["separable_norm"]) * found["attention/gate"][..., None]
    np.testing.assert_allclose(found["attention"], gated, atol=1e-5)
    assert {name: found[name].shape[2:] for name in names}.items() <= analysis.activation_shapes(trained).items()

    by_class = analysis.activations(trained, trials.take(trials.y == 1), names, by_class=True)["attention/gate"]
    np.testing.assert_allclose(by_class[:, 1], found["attention/gate"][:, trials.y == 1].mean(1), atol=1e-5)
    assert np.isnan(by_class[:, 0]).all()


def test_parameters_hold_every_member_and_weight(run, trained):
    found = analysis.parameters(trained)
    assert sum(value[0].size for value in found.values()) == run.summary["n_params"]
    np.testing.assert_array_equal(
        found["head/bias"][1], run.decoder(seed=1).members[0].variables["params"]["head"]["bias"]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, t: analysis.importance(d, t.X), "Trials.*ndarray"),
        (lambda d, t: analysis.importance(d, t.take([])), None),
        (lambda d, t: analysis.importance(d, t.take(t.y == 0)), None),
        (lambda d, t: analysis.importance(d, replace(t, y=t.y - 1)), r"\b32\b"),
        (lambda d, t: analysis.importance(d, replace(t, classes=("a", "b"))), r"\('a', 'b'\)"),
        (lambda d, t: analysis.importance(d, t, "gradients"), "'gradient'"),
        (lambda d, t: analysis.importance(d, t, windows=[(1, 3)]), "windows .* 2 s"),
        (lambda d, t: analysis.importance(d, t, windows=0), "windows .*0"),
        (lambda d, t: analysis.importance(d, t, bands=[(40, 50)]), "bands .* 32 Hz"),
        (lambda d, t: analysis.importance(d, t, bands=(8, 13)), r"bands .*\(8, 13\)"),
        (lambda d, t: analysis.activations(d, t, "attention/gates"), "'attention/gate'"),
        (lambda d, t: analysis.transitions(d, t, steps=1), "steps .*1"),
        (lambda d, t: analysis.alphas(d), "model.attention=kam"),
    ],
)
def test_mistakes_are_named(run, trained, call, message):
    with pytest.raises(eegjax.UserError, match=message):
        call(trained, run.trials())
