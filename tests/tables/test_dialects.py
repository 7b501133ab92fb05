"""Tables of plain numbers, in the forms in which programs and instruments save them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import input_from, input_of, scalar

import rtm
from rtm.expression.table import Table

TIME, VALUE = [0, 0.25, 0.5, 0.75, 1], [1.5, -2, 1250.5, 0.003, 4]


def rows(separator=",", mark=".", form="{t}{s}{v}"):
    lines = (
        form.format(k=k, t=str(t).replace(".", mark), v=str(v).replace(".", mark), s=separator)
        for k, (t, v) in enumerate(zip(TIME, VALUE))
    )
    return "\n".join(lines) + "\n"


def read(text, encoding="utf-8", **keys):
    return input_from(text, encoding, **keys).table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding(encoding, end):
    text = "Température à 20 °C\nZeit (µs);Strom [µA]\n" + rows(";", ",")
    assert read(text.replace("\n", end), encoding, value="Strom") == Table(np.array(TIME), np.array(VALUE))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *((rows(separator), {}) for separator in (",", ", ", ";", " ; ", "\t", "\t\t", " ", "    ", "|")),
        *((f"t{separator}I\n" + rows(separator, ","), {}) for separator in (";", "\t", " ")),
        (rows(",", ",", '"{t}","{v}"'), {}),
        (rows(form='"{t}","{v}"'), {}),
        (rows(form="{t},{v},,"), {}),
        (rows(form="{t},{v},OK"), {}),
        (rows(form="{t},{v} # a remark, 3"), {}),
        ('sep=;\nMy 12" pipe, run 3\nSample rate;4\n5\n\n# t;I\nms;pA\n' + rows(";") + ";\n\nEnd of data\n", {}),
        ("Title,,\n2024,1,\ntime,current,\n" + rows(form="{t},{v},\n,,"), {}),
        ("% from MATLAB\n" + rows(form="   {t}   {v}\n"), {}),
        ("0,1.5\n2.5E-1,−2\n.5,1.2505D+3\n0.75,+3e-3\n1.,4", {}),
        (",t,I\n" + rows(form="{k},{t},{v}"), {}),
        ('"t" "I"\n"1" 0 1.5\n' + "".join(f'"{k + 1}" {TIME[k]} {VALUE[k]}\n' for k in range(1, 5)), {}),
        ("n,t,I\n" + rows(form="{k},{t},{v}\n#{k},{t},7"), {"value": "I"}),
        ("minute,T (°C)\n" + rows(), {}),
        ("t,T,RH\n" + rows(form="{t},{v},{k}"), {"value": "T"}),
        ("current,time\n" + rows(form="{v},{t}"), {}),
        ("n,t_ms,pA\n" + rows(form="{k},{t},{v}"), {"time": "t_ms", "value": "pA"}),
        ("# n  t (s)  I (pA)\n" + rows(form="{k}  {t}  {v}"), {"value": "I"}),
        ("date\tt\tx\tI\n" + rows(form="2024-01-01 10:00\t{t}\t\t{v}"), {}),
        *((f"t I\n1/s V\n{rows(' ')}{footer}", {}) for footer in ("Copyright 2020", "2021-05-03 export", "Points: 5")),
        ("I,t\n" + rows(form="{v},{t}") + "Elapsed time,3\n5 rows", {}),
        ("I_pA,time_s\n" + rows(form="{v},{t}"), {}),
        ("n,t_ms,pA\n" + rows(form="{k},{t},{v}"), {"value": "pA"}),
        (pd.Series(VALUE, index=TIME).to_csv(), {}),
        (pd.Series(VALUE, index=TIME).rename_axis("time").to_csv(), {}),
        (pd.DataFrame(np.c_[TIME, VALUE]).to_csv(), {}),
        (rows(form="t,I\n{t},{v}"), {}),
        ("t,I,note\n" + rows(form='{t},{v},"pump #2, moved from\n9,9,here"'), {}),
        ("t,I,note\n" + rows(form='{t},{v},"3 inch'), {}),
        (rows(form="{v},7,{t}"), {"time": 3, "value": 1}),
        (rows(";", ",").replace("1250", "1.250"), {"decimal": "comma"}),
        *((rows(";", ",").replace("1250", f"1{mark}250"), {}) for mark in ". '"),
    ],
)
def test_a_table_as_it_was_saved_is_the_clean_one(text, keys):
    assert read(text, **keys) == Table(np.array(TIME), np.array(VALUE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,I\n0,1\n\n0.5,\n1,2\n", "line 4: there is a gap"),
        ("t,I\n0,\n0.5,1\n0.7,1\n1,2\n", "line 2: there is a gap"),
        ("0 1.5\n0.2 1\n0.5\n1 2\n", "line 3: there is a gap"),
        ("0,1.5\n0.2,1\n0.5,NaN\n1,2\n", "line 3: there is a gap"),
        ("0;1.5\n0.2;1\n0.5;#N/A\n1;2\n", "line 3: there is a gap"),
        ("0\t1.5\n0.2\t1\n\t3\n1\t2\n", "line 3: there is a gap"),
        ("0,1\n0.2,1\n#DIV/0!,3\n1,2\n", "line 3: there is a gap"),
        ("0,1\n0.2,1\n0.5,over\n1,2\n", "line 3: the value 'over' is not a number"),
        ("0,1\n0.1,1\n0.2,1\npaused\n1,2\n", "line 4: 'paused' stands among the numbers"),
        ("# a\n0,1\n0.6,1\n0.5,1\n1,2\n", "line 4: the time runs backwards"),
        ("0,1\n0.5,1\n0.5,2\n1,2\n", "line 3: the time 0.5 repeats"),
        ("t,I\n0,0,1,5\n0,5,2,5\n1,0,3,5\n", "decimal mark"),
        ("0,0,1,5\n0,5,2,5\n1,0,3,5\n", "4 columns of numbers.*decimal marks"),
        ("0,1\n0,5,2\n1,3\n2,3\n", "line 2: it has 3 cells"),
        ("0\t1,250\n1\t2,500\n", "decimals or thousands"),
        ("0;950\n1;1.250\n", "decimals or thousands"),
        ("0;0,5\n0,5;1.5\n1;1\n", "decimals or thousands"),
        ("t,a,b\n" + rows(form="{t},{v},{k}"), r"3 columns of numbers \(t, a, b\)"),
        ("2024-01-01,1\n2024-01-02,2\n", "dates or clock times"),
        ("date;rain;level\n01.01.2020;0;1\n02.01.2020;1;2\n", r"\(rain, level\); choose one"),
        ("t,I\n0,1\n0.5,2\n0.75,2\n2 ms,3\n", "line 5: .*'2 ms"),
        ("t,I\n0,1\n0.5,2\n0.75,2\nend,3\n", "line 5: 'end,3' could be a row"),
        ("t,I\n0;1\n0.5,2\n0.75,2\n1,3\n", "line 2: '0;1' could be a row"),
        ("t,I\nO,1\n0.5,2\n0.75,2\n1,3\n", "line 2: 'O,1' could be a row"),
        ("t,I\n0,1\nERR,ERR\n0.5,2\n0.75,2\n1,3\n", "line 3: 'ERR,ERR' stands among the numbers"),
        ("0,25;7;1,5\n1,25;1,5\n2,25;1,5\n3,25;1,5\n", "line 1: it has 3 cells"),
        ("t I\n 71\n1 2\n2 3\n", "line 2: '71' could be a row"),
        (",a,b\n0.5,1,7\n0.75,2,8\n", "3 columns of numbers"),
        ("0\t1.250\t\n1\t1.300\n2\t0,5\n3\t1\n", "decimals or thousands"),
        ("0,1\n0.2,1\n#####,3\n1,2\n", "line 3: there is a gap"),
        ("1\n2\n3\n", "two columns"),
        ("", "two columns"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_wrong_or_doubtful_in_a_table_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@settings(max_examples=100)
@given(
    st.lists(st.floats(-1e12, 1e12), min_size=3, max_size=8),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", "."), (" ", ",")]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.4e}", "{:.0f}"]),
    st.sampled_from(["", "t{0}I\n", "A title{0}\n\n# 1 2\nt (s){0}I (A)\n"]),
)
def test_a_table_is_read_right_or_not_at_all(values, dialect, form, above):
    cells = [[form.format(float(k + 1)), form.format(value)] for k, value in enumerate(values)]
    text = above.format(dialect[0]) + "\n".join(
        dialect[0].join(c.replace(".", dialect[1]) for c in row) for row in cells
    )
    try:
        table = read(text)
    except ValueError as error:
        assert "decimals or thousands" in str(error) and form == "{:.3f}"
    else:
        assert np.column_stack([table.time, table.value]).tolist() == [list(map(float, row)) for row in cells]


def test_from_python():
    series, frame = pd.Series(VALUE, index=TIME), pd.DataFrame({"t": TIME, "I": VALUE})
    np.save("table.npy", frame.to_numpy())
    forms = series, frame, frame.set_index("t"), frame.to_numpy(), (TIME, np.array(VALUE)), list(zip(TIME, VALUE))
    forms += xr.DataArray(VALUE, {"t": TIME}), {"time": frame.t, "value": frame.I}, {"data": series}, Path("table.npy")
    forms += frame[["I", "t"]], {"data": frame.assign(x=1).rename(columns={"t": "s"}), "time": "s", "value": "I"}
    forms += {"data": frame.assign(x=1).set_index("t"), "value": "I"}, {"data": np.c_[VALUE, TIME], "time": 2}
    assert {input_of(form).table for form in forms} == {Table(np.array(TIME), np.array(VALUE))}
    model = rtm.Model(scalar("I(t)", inputs={"I": series}), inputs={"I": {"between": "previous"}})
    assert rtm.Model(model.to_dict()).to_dict()["inputs"] == {
        "I": {"time": TIME, "value": VALUE, "between": "previous"}
    }
    for bad, message in (
        (pd.Series(VALUE, index=pd.date_range("2024", periods=5)), "the key unit"),
        (frame.set_axis(["a", "b"], axis=1).set_index(pd.date_range("2024", periods=5)), "choose one"),
        ({"data": frame, "value": "J"}, "no column 'J'"),
        (series.where(series > 0), "row 2: there is a gap"),
        (np.ma.masked_less(frame.to_numpy(), 0), "row 2: there is a gap"),
        (np.array(VALUE), "which are the times"),
        ({"time": TIME, "value": VALUE[1:]}, "5 times and 4 values"),
        (np.sin, "a Python function"),
    ):
        with pytest.raises(ValueError, match=message):
            input_of(bad)
