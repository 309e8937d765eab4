import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegjax
from eegjax.config.schema import flatten, override, resolve
from eegjax.errors import UserError
from eegjax.values import Typed, coerce


def typed(base=None, **changes):
    return resolve(override(base or {}, {key.replace("__", "."): Typed(text) for key, text in changes.items()}))


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("seeds", "(0,1,2)", (0, 1, 2)),
        ("seeds", "[3, 4]", (3, 4)),
        ("seeds", "7", (7,)),
        ("seeds", "(7,)", (7,)),
        ("data.subjects", "(01,02)", ("01", "02")),
        ("data.subjects", "('Anna B', \"a,b\", none)", ("Anna B", "a,b", "none")),
        ("data.subjects", "None", None),
        ("data.events", "(T1,T2)", ("T1", "T2")),
        ("data.events", "((769,771),Stimulus/S  2)", (("769", "771"), "Stimulus/S  2")),
        ("data.window", "(-0.5, 4)", (-0.5, 4.0)),
        ("data.path", "my data (2024), raw", "my data (2024), raw"),
        ("data.path", "2024", "2024"),
        ("data.pattern", "B{subject:2}0{session}{split}.mat", "B{subject:2}0{session}{split}.mat"),
        ("data.unit", "µV", "uV"),
        ("data.unit", "0.02", 0.02),
        ("preprocess.band", "(None,40)", (None, 40.0)),
        ("preprocess.band", "8,30", (8.0, 30.0)),
        ("preprocess.bank", "(4,8),(8,12)", ((4.0, 8.0), (8.0, 12.0))),
        ("preprocess.bank", "((4,8),)", ((4.0, 8.0),)),
        ("preprocess.bank", "(4,8)", ((4.0, 8.0),)),
        ("preprocess.scale", "None", "none"),
        ("preprocess.causal", "True", True),
        ("train.epochs", "1e3", 1000),
        ("train.learning_rate", "3e-4", 3e-4),
        ("model.attention", "None", "none"),
        ("model.name", "EEGNet", "eegnet"),
        ("model.dropout", "0", 0.0),
    ],
)
def test_flags_as_people_type_them(key, text, value):
    config = typed(**{key: text})
    assert flatten(config.to_dict())[key] == value
    assert resolve(json.loads(json.dumps(config.to_dict()))) == config


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("train.epoch", "3", "'train.epochs'"),
        ("epochs", "3", "'train.epochs'"),
        ("train.epochs", "2.5", "train.epochs .*2.5"),
        ("train.epochs", "0", "train.epochs .*0"),
        ("train.learning_rate", "nan", "train.learning_rate .*nan"),
        ("train.schedule", "cosin", "train.schedule .*'cosine'"),
        ("train.keep", "best", "split.validation"),
        ("seeds", "(1,1)", r"seeds .*\(1, 1\)"),
        ("seeds", "(1,2", r"seeds .*\(1,2"),
        ("data.window", "4", "data.window .*4"),
        ("model.name", "basnet", "'basenet'"),
        ("model.attention", "cbma", "'cbam'"),
        ("model.reduction", "2", "basenet .*'model.reduction'"),
        ("model.dropout", "1", "model.dropout .*1.0"),
    ],
)
def test_mistakes_name_the_key(key, text, message):
    with pytest.raises(UserError, match=message):
        typed(**{key: text})


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("(),[]'\" 01a.-", max_size=12))
def test_any_text_gives_a_value_or_a_message(text):
    try:
        value = coerce("data.events", Typed(text), tuple[str | tuple[str, ...], ...])
    except UserError:
        return
    assert all(type(item) in (str, tuple) for item in value)


def test_options_follow_the_module_that_they_were_set_for():
    base = {"model.attention": "se", "model.reduction": 2, "model.filters": 20}
    eca = dict(typed(base, model__attention="eca", model__kernel_size="3").model.options)
    assert (eca["kernel_size"], eca["filters"], "reduction" in eca) == (3, 20, False)
    assert dict(typed(base, model__attention="cbam").model.options)["reduction"] == 8
    with pytest.raises(UserError, match=r"tslr.*model\.attention"):
        typed(base, model__name="tslr", model__attention="se")
    assert str(typed(base, model__name="tslr").model) == "tslr"


def test_an_option_that_model_and_module_share_stays_with_its_owner():
    def reductions(base, **changes):
        options = dict(typed(base, **changes).model.options)
        return options.get("reduction"), options.get("attention_reduction")

    both = {"model.name": "msattnet", "model.attention": "se", "model.reduction": 2, "model.attention_reduction": 16}
    assert reductions(both, model__attention_reduction="3") == (2, 3)
    assert reductions(both, model__attention="cbam") == (2, 8)
    assert reductions(both, model__attention="none") == (2, None)
    assert reductions(both, model__name="eegnet") == (16, None)
    assert reductions({"model.attention": "se", "model.reduction": 2}, model__name="msattnet") == (4, 2)


def test_shipped_configs_load_from_any_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = resolve(eegjax.load_config("bcic2a_se"))
    assert config == resolve(eegjax.load_config("configs/bcic2a_se.py"))
    assert (str(config.model), len(config.seeds), config.train.epochs) == ("basenet+se", 5, 1000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "mine.py.*get_config"),
        ("def get_config():\n    pass", "get_config.*mine.py"),
        ("def get_config():\n    return 1 / 0", "mine.py.*2.*ZeroDivisionError"),
        ("def get_config(:", "mine.py.*SyntaxError"),
        ("def get_config():\n    return {'trian': {'epochs': 1}}", "'train.epochs'"),
    ],
)
def test_faulty_config_files(tmp_path, text, message):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(UserError, match=message):
        resolve(eegjax.load_config(tmp_path / "mine.py"))
