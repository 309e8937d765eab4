"""A model that is defined in a cell, and then defined again."""

import pytest

import eegjax

CELL = """
import flax.linen as nn, jax, eegjax

def squash(x):
    return {squash}

@eegjax.register_model("cell")
class Cell(eegjax.Network):
    @nn.compact
    def classify(self, x, mode):
        return nn.Dense(self.n_classes)(squash({features}))
"""
SETTINGS = {"model.name": "cell", "train.epochs": 3, "seeds": 0, "data.subjects": 1}


def define(squash="x", features="x.var(-1)"):
    exec(CELL.format(squash=squash, features=features), names := {"__name__": "__main__"})
    return names


def test_a_folder_takes_the_same_code_again_and_no_other(project, tmp_path, no_training):
    define()
    eegjax.fit(project, settings=SETTINGS, workdir=tmp_path)
    define(features="x.var(axis=-1)  # reworded\n")
    with no_training():
        eegjax.fit(project, settings=SETTINGS, workdir=tmp_path).decoder()
    for change in ({"features": "x.std(-1)"}, {"squash": "2 * x"}):
        define(**change)
        with pytest.raises(eegjax.UserError, match=r"cell.*overwrite"):
            eegjax.fit(project, settings=SETTINGS, workdir=tmp_path)
    with pytest.raises(eegjax.UserError, match=r"\bcell\b"):
        eegjax.restore(tmp_path).decoder()


def test_with_other_libraries_it_says_that_it_cannot_tell(project, tmp_path, capsys, monkeypatch):
    define()
    eegjax.fit(project, settings=SETTINGS, workdir=tmp_path)
    monkeypatch.setattr("eegjax.runs.behaviour._libraries", lambda: "upgraded")
    eegjax.fit(project, settings=SETTINGS, workdir=tmp_path)
    assert "a change to cell would go unseen" in capsys.readouterr().out


def test_a_function_defined_anew_replaces_the_compiled_programs(project):
    names = define()
    assert eegjax.fit(project, settings=SETTINGS).probabilities().std(0).min() > 0.01
    names["squash"] = lambda x: 0 * x
    assert eegjax.fit(project, settings=SETTINGS).probabilities().std(0).max() < 1e-6
