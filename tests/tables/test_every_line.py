"""Every line of a file is taken, refused or accounted for."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import input_from, input_of

import rtm

# What may befall a row, given its cells and the separator. None of it leaves another sound row.
DAMAGE = {
    "a unit after the time": lambda cells, s: s.join([cells[0] + "ms", *cells[1:]]),
    "a unit after the value": lambda cells, s: s.join([cells[0], cells[1] + "mV", *cells[2:]]),
    "a letter for a digit": lambda cells, s: s.join(["O" + cells[0][1:], *cells[1:]]),
    "a stray sign": lambda cells, s: "?" + s.join(cells),
    "a word for the time": lambda cells, s: s.join(["error", *cells[1:]]),
    "a word for the value": lambda cells, s: s.join([cells[0], "error", *cells[2:]]),
    "no time": lambda cells, s: s.join(["", *cells[1:]]),
    "no value": lambda cells, s: s.join([cells[0], "", *cells[2:]]),
    "a cut": lambda cells, s: cells[0],
    "another separator": lambda cells, s: ("|" if s == ";" else ";").join(cells),
    "a cell too many": lambda cells, s: s.join([cells[0], "7", *cells[1:]]),
    "an open quote": lambda cells, s: s.join([*cells[:-1], '"' + cells[-1]]),
    "an open quote in front": lambda cells, s: '"' + s.join(cells),
    "a control character": lambda cells, s: s.join([cells[0] + "\x01", *cells[1:]]),
    "the header again": lambda cells, s: s.join(["t", "I", "more"][: len(cells)]) + "\n" + s.join(cells),
    "spaces": lambda cells, s: "  " + s.join(cells) + "  ",
}


@settings(max_examples=600)
@given(
    st.lists(st.integers(-(10**5), 10**5), min_size=4, max_size=7),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["{0}.25", "1{0}", "2021-03-1{0}", "2021031{0}", "1{0}/03/2021 10:30"]),
    st.sampled_from([[], ["ok"], ["3"]]),
    st.sampled_from([[], ["A title", ""]]),
    st.sampled_from([[], ["", "End of data"]]),
    st.sampled_from(sorted(DAMAGE)),
    st.integers(0, 6),
)
def test_a_table_with_one_damaged_row_gives_the_clean_one_or_names_the_line(
    values, dialect, time, more, title, footer, damage, row
):
    (separator, mark), row = dialect, row % len(values)
    cells = [
        [time.format(k + 3).replace(".", mark), f"{v / 100:.2f}".replace(".", mark), *more]
        for k, v in enumerate(values)
    ]
    above = [*title, separator.join(["t", "I", "more"][: 2 + len(more)])]
    lines, keys = [separator.join(each) for each in cells], {"value": "I", "unit": "day"}
    clean = input_from("\n".join([*above, *lines, *footer]), **keys).table
    assert clean.value.tolist() == [v / 100 for v in values]
    lines[row] = DAMAGE[damage](cells[row], separator)
    try:
        assert input_from("\n".join([*above, *lines, *footer]), **keys).table == clean
    except ValueError as error:
        assert re.search(rf"line {len(above) + row + 1}\b", str(error))


@pytest.mark.parametrize("line", [4096, 4097, 4098, 9000])
def test_a_long_file_is_read_as_carefully_as_a_short_one(line):
    lines = ["t,I,note", *(f"{k / 2},{k % 7},a" for k in range(9000))]

    def with_line(text):
        return input_from("\n".join([*lines[: line - 1], text, *lines[line:]])).table

    assert with_line(lines[line - 1][:-1] + '"b\n1,2,c"').value.tolist() == [k % 7 for k in range(9000)]
    for text in "paused", "1e,2,a", lines[line - 1].replace(",a", ",5,a"), lines[line - 1].replace(",a", "_0,a"):
        with pytest.raises(ValueError, match=f"line {line}:"):
            with_line(text)


def test_check_says_which_lines_were_skipped_and_a_run_warns_of_those_that_could_be_data(cli, caplog):
    Path("i.csv").write_text('Pump 3\n900,2\nt,I,note\n0,1,a\n# off\n0.5,1,"b\nc"\nt,I,note\n\n1,3,a\nTotal,5,\nEnd\n')
    Path("m.yaml").write_text("state: {X: 0}\ninputs: {I: i.csv}\ndrift: {X: I(t) - X}")
    assert re.findall("skipped (.*)", cli("check", "m.yaml").out) == [
        "lines 1-3: above the rows",
        "line 5: comment",
        "line 7: within a quoted cell",
        "line 8: a repeated heading",
        "line 9: empty",
        "lines 11-12: below the rows",
    ]
    said = cli("run", "model=m.yaml", "--dry-run").err + caplog.text
    assert "the input I is read without lines 2, 11, which could be data" in said
    caplog.clear()
    rtm.solve("m.yaml", "euler", n=1, paths=1)
    assert "without lines 2, 11" in caplog.text


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        ("rate;4\n0;1\n1;2\n", {}, "without line 1, which could be data"),
        ('0,1,"a\n0.5,2,b"\n1,2,c\n2,2,c\n', {}, "without line 2, which could be data"),
        ("trial,reaction_time\n1,0.2\n2,0.3\n", {}, "from the column trial, not reaction_time"),
        ("0,1\n1,2\n", {"unit": "day"}, "'unit' converts nothing"),
        ("t,a,b\n0,1\n1,2\n2,3,4\n3,4,5\n4,4,5\n", {"value": "a"}, "fewer than 3 cells in lines 2-3"),
        ("0,1\n1,\n2,NaN\n3,#N/A\n4,5\n5\n", {"gaps": "skip"}, "without 4 rows with no value (lines 2-4, 6)"),
    ],
)
def test_what_may_not_be_as_meant_gets_a_note(text, keys, note):
    (found,) = input_from(text, **keys).provenance.notes
    assert note in found


SHAKING = "Acceleration in g\nNPTS=  5, DT=  .0200 SEC\n  .10E+01  .25E+01 -.30E+01\n  .40E+01  .50E+01\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (SHAKING, {}),
        ("1\n2.5\n-3\n4\n5\n\n", {}),
        ("volts\n1\n2,5\n-3\n# a remark\n4\n5\nEnd\n", {"decimal": "comma"}),
        ("1,2.5,-3,4,5", {}),
        ("1, 2.5,\n-3, 4,\n5\n", {}),
        ("1;2,5\n-3;4\n5\n", {}),
        ("a,b\n7,1\n7,2.5\n7,-3\n7,4\n7,5\n", {"value": "b"}),
    ],
)
def test_values_alone_are_read_row_by_row(text, keys):
    table = input_from(text, step="1/4", **keys).table
    assert (table.time.tolist(), table.value.tolist()) == ([0, 0.25, 0.5, 0.75, 1], [1, 2.5, -3, 4, 5])


def test_values_alone_from_python_and_a_gap_keeps_its_time():
    values = np.array([1, np.nan, 3])
    np.save("values.npy", values)
    specs = {"data": values}, {"value": list(values)}, {"data": pd.Series(values)}, {"file": "values.npy"}
    tables = [input_of(spec | {"step": 2, "gaps": "skip"}).table for spec in specs]
    tables += [input_from(f"1\n{gap}\n3\n", step=2, gaps="skip").table for gap in ("", '""', "NaN")]
    assert {(*table.time, *table.value) for table in tables} == {(0, 4, 1, 3)}
    with pytest.raises(ValueError, match="index is uneven"):
        input_of({"data": pd.Series([1, np.nan, 2, 3]).dropna(), "step": 1})


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SHAKING, {"step": None}, "values alone.*'step'"),
        ("1 2 3\n4 5\n6 7 8\n9 1 2\n", {}, "line 2: it has 2 values"),
        ("5 0.02\n1 2 3\n4 5 6\n7\n", {}, "line 1: it has 2 values"),
        ("1 2 x3\n4 5 6\n7 8 9\n", {}, "line 1: .* could be values"),
        ("1\n2\n3 V\n", {}, "line 3: .* could be values"),
        ("1\n2\npaused\n3\n", {}, "line 3: 'paused' stands among"),
        ("1\n\n3\n", {}, "line 2: there is a gap"),
        ("1,5\n2,5\n", {}, "decimal marks or stand between values"),
        ("t,I\n0,1.5\n1,2.5\n", {}, "the columns t, I"),
        ("0 5\n1 6\n2 7\n3 8\n", {}, "first column holds times"),
        ("1\n2\n", {"step": 0}, "must be positive"),
        ("1\n2\n", {"time": "t"}, "keep it or 'time'"),
    ],
)
def test_what_would_shift_values_in_time_is_refused(text, keys, message):
    with pytest.raises(ValueError, match=message):
        input_from(text, **{"step": 1} | keys)
