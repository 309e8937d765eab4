import pandas as pd
import pytest

from eegjax.errors import UserError
from eegjax.sweeps.external.joining import read_external

ONE = {"": {"accuracy": [0.782, 0.6, 0.9]}}
TWO = {"CSP": {"score": [0.782, 0.6, 0.9]}, "se r=2": {"score": [0.5, 0.7, 1.0]}}
FRAME = pd.DataFrame({name: own["score"] for name, own in TWO.items()}, index=[1, 2, 3])


def read(given):
    (table,) = read_external(given)
    return {
        method.name: {metric: [round(score, 9) for score in own.values()] for metric, own in method.scores.items()}
        for method in table.methods
    }


def saved(folder, content):
    (folder / "scores.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "scores.csv"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("subject,accuracy\n1,0.782\n2,.6\n3,0.9\n", ONE),
        (
            "Subject ID;Test acc. (%);SD\r\nS01;78,2;3,1\r\nS02;60;2\r\nS03;90;1\r\n;;\r\nMean;76,1;2\r\nSD;15;1\r\n",
            ONE,
        ),
        ("\ufeffSubject\tAccuracy ± SD\nS01\t78.2 ± 3.1\nS02\t60%\nS03\t**90.0** (1.2)\n".encode("utf-16-le"), ONE),
        ("Table 2: accuracy, by subject\n\nsubject;score\nA;78,2 ± 3,1\nB;60\nC;90\n;76\n".encode("cp1252"), ONE),
        ("Accuracy, by subject\nsubject;score\nA;78,2\nB;60,0\nC;90,0\n", ONE),
        ('subject,"accuracy\n(%)"\n1,78.2\n2,60\n3,90\n', ONE),
        ("subject,fold 1,fold 2\n1,78,78.4\n2,50,70\n3,90,n/a\n", {"": {"score": [0.782, 0.6, 0.9]}}),
        ("1,0.782\n2,0.6\n3,0.9\n", {"": {"score": [0.782, 0.6, 0.9]}}),
        # The mean of the seeds' means, and not of the three rows.
        ("subject,seed,fold,acc,time\n1,0,0,.4,9\n1,0,1,.6,8\n1,1,0,.9,7\n", {"": {"accuracy": [0.7]}}),
        (",CSP,se r=2,Average,n_trials\n1,78.2,50,64,288\n2,60,70,65,288\n3,90,100,95,288\n", TWO),
        ("Method,A01,A02,A03,Mean ± SD\nCSP,78.2,60,90,76 ± 15\nse r=2,.5,.7,1,.73 ± .25\n", TWO),
        ("subject,CSP (AUC),CSP kappa\n1,0.9,-0.1\n", {"CSP": {"roc_auc": [0.9], "kappa": [-0.1]}}),
        ("subject,metric,value\n1,AUC,0.9\n1,balanced acc,80\n", {"": {"roc_auc": [0.9], "balanced_accuracy": [0.8]}}),
        ("subject,T-TIME,fit time\n1,80,12\n", {"T-TIME": {"score": [0.8]}}),
        ("subject,model,acc\n1,CSP,.5\n2,csp,.6\n", {"CSP": {"accuracy": [0.5, 0.6]}}),
        ("subject,train_acc,val_acc,testAcc\n1,1,0.9,0.7\n", {"": {"accuracy": [0.7]}}),
        (
            "subject,model,window,accuracy\n1,a,1,.6\n1,a,2,.8\n2,a,1,.5\n2,a,2,.9\n",
            {"a window=1": {"accuracy": [0.6, 0.5]}, "a window=2": {"accuracy": [0.8, 0.9]}},
        ),
        (
            "subject,data_size,permutation,score\n1,10.0,1,.5\n1,10.0,2,.7\n1,20.0,3,.8\n",
            {"data_size=10": {"score": [0.6]}, "data_size=20": {"score": [0.8]}},
        ),
    ],
)
def test_layouts(tmp_path, content, expected):
    assert read(saved(tmp_path, content)) == expected


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.T,
        FRAME.reset_index(names="subject"),
        FRAME.rename_axis(index="subject", columns="pipeline").stack(),
        pd.concat({"mean": FRAME, "std": FRAME / 10}, axis=1).swaplevel(axis=1),
    ],
)
def test_frames(frame):
    assert read(frame) == TWO


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "CSV"),
        ("subject,train accuracy\n1,0.9\n", "test"),
        ("CSP,TS\n78,80\n60,70\n", "CSP, TS.*subject"),
        ("subject,accuracy\n1,0.78\n2,O.6\n", "subject 2.*'O.6'.*'accuracy'"),
        ("subject,accuracy\n1,78\n2,0.6\n", "percent"),
        ("subject,accuracy\n1,78\n2,602\n", "subject 2.*'602'"),
        ("subject,accuracy\n1,0,78\n2,0,6\n", "headings"),
        ("subject,session,accuracy\n1,1,.7\n,2,.8\n2,1,.6\n", "rows.*subject"),
        ("subject,acc,test accuracy\n1,.7,.8\n", "acc.*test accuracy"),
        (b"PK\3\4", "workbook"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, content, message):
    with pytest.raises(UserError, match=f"scores.csv: .*{message}"):
        read(saved(tmp_path, content))


def test_row_numbers_are_no_subjects():
    with pytest.raises(UserError, match="subjects"):
        read(pd.Series([0.7, 0.8, 0.9]))
