import pandas as pd
import pytest

from iwjax.io import Covariate, ReadOptions, load

VOLTAGE, LOT = Covariate("voltage"), Covariate("lot")
UNTIDY = """Life test;;;
Voltage (kV);Lot;Dauer (h);State
22,5;a;310;F
;a;120;F
30;b;900;S

37,5;NA;55;F
37,5;none;41;F
"""


def columns(reading):
    return {name: values.tolist() for name, values in reading.covariates.items()}


def test_covariates_stay_with_their_rows(read_text):
    found = read_text(UNTIDY, covariates=(VOLTAGE, LOT), skip_missing=True)
    assert (found.time.tolist(), found.event.tolist()) == ([310, 900, 41], [True, False, True])
    assert columns(found) == {"voltage": [22.5, 30, 37.5], "lot": ["a", "b", "none"]}
    assert found.place(2) == "line 8"
    assert "covariates in columns 'Voltage (kV)' and 'Lot' (3 levels)" in found.description
    assert "in columns 'Voltage (kV)' and 'Lot' (lines 4, 7)" in found.description


def test_a_missing_one_names_its_line_and_column(refusal):
    assert "line 4, column 'Voltage (kV)'" in refusal(UNTIDY, covariates=(VOLTAGE,))
    assert "line 7, column 'Lot'" in refusal(UNTIDY, covariates=(LOT,))
    assert "line 7, column 'Lot'" in refusal(UNTIDY, cluster="lot")


@pytest.mark.parametrize("name", ["failed", "status", "count", "entry", "hours", "lower", "x"])
def test_a_covariate_is_given_no_other_role(read_text, name):
    found = read_text(f"{name},strength\n1,5.5\n0,3.1\n1,8.2\n", covariates=(Covariate(name),))
    assert (found.time.tolist(), columns(found)) == ([5.5, 3.1, 8.2], {name: [1, 0, 1]})
    assert (found.event, found.weights, found.entry, found.upper) == (None,) * 4


def test_an_entry_or_a_cluster_may_be_a_covariate_too(read_text, refusal):
    text, age = "t,age,lot\n5,1,b\n7,2,a\n9,4,b\n", Covariate("age")
    found = read_text(text, covariates=(age, LOT), entry="age", cluster="lot")
    assert found.entry.tolist() == columns(found)["age"] == [1, 2, 4]
    assert found.clusters.tolist() == [0, 1, 0]
    assert "both name column 'age'" in refusal(text, covariates=(age,), time="age")


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["150", "90", "150.0"], [150, 90, 150]),
        (["0,5", "1,5", "2"], [0.5, 1.5, 2]),
        (["1", "2", "control"], ["1", "2", "control"]),
        (["10000000000000001", "10000000000000000", "1"],) * 2,
    ],
)
def test_levels_are_numbers_only_if_all_are(read_text, cells, levels):
    text = "hours;lot\n" + "".join(f"{5 + 3 * i};{cell}\n" for i, cell in enumerate(cells))
    found = columns(read_text(text, covariates=(Covariate("lot", "levels"),)))["lot"]
    assert list(map(repr, found)) == [repr(type(levels[0])(each)) for each in levels]


def test_levels_that_differ_in_case_alone_are_pointed_out(read_text):
    found = read_text("hours,lot\n5,A\n8,a\n7,b\n", covariates=(LOT,))
    assert found.cautions == ("took 'A' and 'a' in column 'lot' for different levels",)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("20 3o 40 20", "line 3, column 'lot': '3o' is not a finite number"),
        ("1 2 B 1", "write C(lot)"),
        ("20 >30 40 20", "marked as censored"),
        ("a #REF! b a", "spreadsheet error"),
        ("2021-03-01 2021-04-01 2021-03-01 2021-05-01", "holds dates"),
        ("a Total b a", "marks a total"),
    ],
)
def test_a_spoilt_column_does_not_become_a_category(refusal, cells, words):
    rows = "".join(f"{cell},{5 + 3 * i}\n" for i, cell in enumerate(cells.split()))
    assert words in refusal(f"lot,hours\n{rows}", covariates=(LOT,))


def test_a_typed_source():
    frame = pd.DataFrame(
        {"hours": [5, 8, 7], "voltage": [1.5, None, 2], "lot": [True, True, False]}
    )
    found = load(frame, ReadOptions(covariates=(VOLTAGE, LOT), skip_missing=True))
    assert columns(found) == {"voltage": [1.5, 2], "lot": ["True", "False"]}
