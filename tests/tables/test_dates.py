"""Dates and clock times, in files and in pandas."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_paths, input_from, input_of, scalar, small

import rtm
from rtm.theory.notes import notes

# Over a leap day, and with days that cannot be months.
MOMENTS = [datetime.datetime(2020, 2, 28, 22) + datetime.timedelta(hours=h) for h in (0, 1.5, 2, 14, 51, 1000)]
HOURS = [0, 1.5, 2, 14, 51, 1000]


def dated(form, separator=",", header="when{0}level\n"):
    return header.format(separator) + "".join(f"{when:{form}}{separator}{k}.5\n" for k, when in enumerate(MOMENTS))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *((dated(form), {}) for form in ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S.%f", "%Y%m%d%H%M")),
        *((dated(form), {}) for form in ("%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M", "%Y%m%dT%H%M%S", "%d%b%Y:%H:%M")),
        *((dated(form), {}) for form in ('"%B %d, %Y %H:%M"', "%Y-%m-%d %H:%M JST", "%m/%d/%y %H:%M")),
        (dated("%d.%m.%Y %H:%M", ";").replace(".5", ",5"), {}),
        (dated("%Y-%m-%d %H:%M").replace(" 00:00", ""), {}),
        (dated("%Y-%m-%d %H:%M:%S", " "), {"value": "level"}),
        (dated("%Y-%m-%d %H:%M:%S", " ", ""), {}),
        (dated("%d/%m/%Y;%H:%M", ";", "Date;Time;level\n"), {}),
        (dated("%d/%m/%Y;%H:%M", ";", "Date;Time;level\n"), {"time": "Time", "dates": "%d/%m/%Y"}),
        (dated("%Y%m%d,%H:%M", ",", "Date,Time,level\n"), {}),
        (dated("%m/%d/%Y %I:%M %p", "  ", ""), {}),
        (dated("%H:%M,%Y-%m-%d", ",", "Time,Date,level\n"), {}),
        (dated("%Y-%m-%d 00:00:00,Weir,%H:%M:%S", ",", "Date,Site,Time,level\n"), {}),
        (dated("%Y-%j %Hh%M"), {"dates": "%Y-%j %Hh%M"}),
        (dated("%d%m%Y%H%M"), {"dates": "%d%m%Y%H%M"}),
        (dated("%d/%m/%y %H:%M +0100"), {"dates": "%d/%m/%y %H:%M %z"}),
        (dated("44;%Y%m%d%H%M;3", ";", "STATION;DATUM;QUALITY;level\n"), {"value": "level"}),
    ],
)
def test_dates_in_any_form_give_the_same_times(text, keys):
    table = input_from(text, unit="hour", **keys).table
    assert (table.time.tolist(), table.value.tolist()) == (HOURS, [k + 0.5 for k in range(6)])


LOGGER = (
    '"TOA5","Weir","CR300","7","Std","CPU:weir.CR3","9","Table1"\r\n"TIMESTAMP","RECORD","Level_Avg","Level_TMn"\r\n'
    '"TS","RN","m",""\r\n"","","Avg","TMn"\r\n"2019-12-31 23:30:00",4,1.5,"2019-12-31 23:01:00"\r\n'
    '"2020-01-01 00:00:00",5,"NAN","2019-12-31 23:45:00"\r\n"2020-01-01 00:30:00",6,2,"2020-01-01 00:07:00"\r\n'
)
GAUGE = (
    "# A river's gauge\nagency\tsite\tdatetime\ttz_cd\tflow\tcode\n5s\t15s\t20d\t6s\t14n\t10s\n"
    "X\t0164\t2021-11-07 01:30\tEDT\t5\tA\nX\t0164\t2021-11-07 01:00\tEST\t6\tA\nX\t0164\t2021-11-07 01:30\tEST\t7\tA\n"
)


@pytest.mark.parametrize(
    ("text", "keys", "times"),
    [
        ("Returns\n\n,a,b\n20191230,1,2\n20191231,2,2\n20200102,3,2\n\nCopyright 2020\n", {"value": "a"}, [0, 1, 3]),
        ("199912 1\n200001 2\n200003 3\n", {}, [0, 31, 91]),
        ("rain,date\n0,20191231\n1,20200102\n", {}, [0, 2]),
        ("20191231,1\n20200102,2\n", {"dates": "none"}, [20191231, 20200102]),
        ("3 May 2021,5\n14 May 2021,6\n", {}, [0, 11]),
        ("t_ms,I\n200001,1\n200002,2\n", {"unit": None}, [200001, 200002]),
        ("2019-12,1\n2020-03,2\n", {}, [0, 91]),
        ("d,r\n2021-12-23,.\n2021-12-24,4\n2021-12-27,\n2021-12-28,5\n", {"gaps": "skip"}, [1, 5]),
        ("03/04/21,1\n04/04/21,2\n", {"dates": "%d/%m/%y"}, [0, 1]),
        ("03/04/21,1\n04/04/21,2\n", {"dates": "%m/%d/%y", "from": "03/01/21"}, [3, 34]),
        ("03/04/21 06:00,1\n04/04/21 06:00,2\n", {"dates": "%d/%m/%y", "from": "2021-04-01"}, [2.25, 3.25]),
        ("2020-01-01,1\n2024-01-01,2\n", {"unit": "year"}, [0, 4]),
        ("2020-01-08,1\n2020-01-22,2\n", {"unit": "weeks", "from": datetime.date(2020, 1, 15)}, [-1, 1]),
        ("date,sunrise,T\n2021-06-01,05:00,1\n2021-06-02,04:58,2\n", {}, [0, 1]),
        ("time,T\n9:58:30,1\n10:00:00.5,2\n", {"unit": "second", "from": "09:58"}, [30, 120.5]),
        ("00:59.5,1\n01:00.0,2\n", {"unit": "second"}, [0, 0.5]),
        ("2021-01-01 00:00:00,1\n2021-01-01 00:00:00.000000125,2\n", {"unit": "second"}, [0, 1.25e-7]),
        ("2021-03-28T01:00+01:00,1\n2021-03-28T03:00+02:00,2\n", {"unit": "hour"}, [0, 1]),
        ("2021-03-28 01:00-05:00,1\n2021-03-28 03:00-05:00,2\n", {"unit": "hour", "from": "2021-03-28"}, [1, 3]),
        ("2021-03-28T01:00Z,1\n2021-03-28T03:00Z,2\n", {"unit": "hour", "from": "2021-03-28 05:30+05:30"}, [1, 3]),
        (LOGGER, {"unit": "minute", "value": "Level_Avg", "gaps": "skip"}, [0, 60]),
        (GAUGE, {"unit": "minute", "value": "flow"}, [0, 30, 60]),
    ],
)
def test_times_are_counted_from_the_start_in_the_unit(text, keys, times):
    assert input_from(text, **{"unit": "day"} | keys).table.time.tolist() == times


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("20191231,1\n20200102,2\n", {"unit": None}, "the key unit.*dates: none"),
        ("t,I\n04/05/21 09:00,1\n05/05/21 09:00,2\n", {}, "line 2: .*in doubt.*dates: '%d/%m/%y %H:%M'"),
        ("01.02.2020;1\n01.03.2020;2\n", {}, "in doubt"),
        ("2021-02-27,1\n2021-02-28,1\n2021-02-29,1\n", {}, "line 3: '2021-02-29' is not a date"),
        ("20210227,1\n20210228,1\n20210229,1\n", {}, "line 3: '20210229' is not a date"),
        ("2021-02-27,1\n2021-02-28,1\n", {"dates": "%d/%m/%Y"}, "line 1: .* of the form '%d/%m/%Y'"),
        ("2021-02-27,1\n2021-02-28,1\n", {"dates": "%Y-%Q"}, "no strptime format"),
        ("2021-02-27,1\n2021-02-28,1\n", {"dates": "dd/mm/yyyy"}, "no strptime format"),
        ("2021-02-27,1\n2021-02-28,1\n", {"unit": "month"}, "unknown unit 'month'"),
        ("2021-02-27,1\n2021-02-28,1\n", {"from": "now"}, "'from' is 'now'"),
        ("2021-02-27,1\n2021-02-28,1\n", {"from": "2021-02-27 00:00Z"}, "leave the zone out"),
        ("2021-02-27,1\n,2\n2021-03-28,1\n", {"gaps": "skip"}, "line 2: there is a gap: the time"),
        ("2021-02-27 10:00Z,1\n2021-02-27 11:00,1\n2021-02-27 12:00Z,1\n", {}, "line 2: only some of the dates"),
        ("2021-02-27 10:00 AEST,1\n2021-12-27 11:00 AEDT,1\n", {}, "the zone 'AEST' is not known"),
        ("2021-03-28T01:00+01:00,1\n2021-03-28T03:00+02:00,2\n", {"from": "2021-03-01"}, "'from' needs its own"),
        ("d,h,I\n2023-01-01,00:00-00:15,1\n2023-01-01,00:15-00:30,1\n", {}, "intervals"),
        ("Date,Time,I\n2023-01-01,0930,1\n2023-01-01,1000,1\n", {"value": "I"}, "line 3: the time 0 repeats"),
        ("01/05/2023,1\n01/04/2023,2\n", {}, "newest row first"),
        ("1/15/65,1\n2/15/65,2\n", {"from": "1965-01-01"}, "write them in full"),
        ("23:00,1\n00:00,2\n", {}, "line 2: the time runs backwards"),
        ("0,1\n1,2\n", {"from": "2021-01-01"}, "its times are not dates"),
        (LOGGER, {}, r"\(RECORD, Level_Avg\); choose one"),
        (LOGGER, {"value": "Level_Avg"}, "line 6: there is a gap.*gaps: skip"),
    ],
)
def test_what_is_wrong_or_doubtful_in_dates_is_named(text, keys, message):
    with pytest.raises(ValueError, match=message):
        input_from(text, **{"unit": "day"} | keys)


@settings(max_examples=60)
@given(
    st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=2, max_size=5, unique=True),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d", "%Y%m%d", "%d-%b-%y"]),
)
def test_dates_are_read_right_or_their_format_is_asked_for(days, form):
    days.sort()
    text, expected = "".join(f"{day:{form}},1\n" for day in days), [(day - days[0]).days for day in days]
    assert input_from(text, unit="day", dates=form).table.time.tolist() == expected
    try:
        assert input_from(text, unit="day").table.time.tolist() == expected
    except ValueError as error:
        assert f"dates: '{form}'" in str(error)


def test_dates_from_python():
    index, values = pd.DatetimeIndex(MOMENTS), np.arange(6.0)
    series = pd.Series(values, index)
    forms = [series, series.tz_localize("Asia/Kolkata"), series.to_frame("x").reset_index(), series.to_period("min")]
    forms += [series.set_axis(index - index[0]), xr.DataArray(values, {"time": index}), (MOMENTS, values)]
    forms += [
        series.set_axis(index.strftime("%d/%m/%Y %H:%M")),
        series.set_axis(index.strftime("%Y%m%d%H%M").astype(int)),
    ]
    forms += [pd.DataFrame({"Date": days, "Time": index.time, "x": values}) for days in (index.date, index.normalize())]
    forms += [xr.DataArray(values, {"time": ("station", index)}, ["station"])]
    specs = [{"data": form} for form in forms] + [{"time": time, "value": values} for time in (index, index.values)]
    specs += [{"data": pd.DataFrame({"a": values + 1, "b": values}, index), "value": "b"}]
    for spec in specs:
        table = input_of(spec | {"unit": "hour"}).table
        assert (table.time.tolist(), table.value.tolist()) == (HOURS, values.tolist())
    with pytest.raises(ValueError, match="row 2: there is a gap: the time"):
        input_of({"time": [MOMENTS[0], pd.NaT], "value": [1, 2], "unit": "day"})


def test_an_index_with_a_zone_counts_the_hours_that_passed():
    index = pd.DatetimeIndex(["2021-03-27 12:00", "2021-03-28 12:00"], tz="Europe/Berlin")
    spec = {"data": pd.Series([1, 2], index), "unit": "hour"}
    assert input_of(spec).table.time.tolist() == [0, 23]
    assert input_of(spec | {"from": "2021-03-29"}).table.time.tolist() == [-35, -12]
    assert input_of(spec | {"from": pd.Timestamp("2021-03-27 11:00", tz="UTC")}).table.time.tolist() == [0, 23]
    with pytest.raises(ValueError, match="'from' needs its own"):
        input_of(spec | {"from": "2021-03-28 02:30"})


def test_inputs_that_count_from_different_days_get_a_note():
    Path("a.csv").write_text("2021-01-01,1\n2021-01-09,2\n")
    Path("b.csv").write_text("2020-12-01,1\n2021-01-09,2\n")
    model = scalar("A(t) + B(t)", inputs={name: {"file": f"{name.lower()}.csv", "unit": "day"} for name in "AB"})
    assert "give each the same 'from'" in notes(model)[0]
    assert not notes(rtm.Model(model, inputs={"B": {"from": "2021-01-01"}}))


def test_a_dated_table_in_a_study(cli):
    Path("a.csv").write_text("day,rain\n01/02/21,1\n02/02/21,.\n03/02/21,2\n")
    Path("b.csv").write_text("2021-01-31,0\n2021-02-03,3\n")
    keys = "file: a.csv, unit: day, from: 2021-02-01, dates: '%d/%m/%y', gaps: skip"
    Path("m.yaml").write_text(
        f"state: {{X: 0}}\ninputs: {{I: {{{keys}}}}}\ndrift: {{X: I(t) - X}}\ndiffusion: {{X: {{w: X}}}}"
    )
    shown = cli("check", "m.yaml").out
    assert "t counts days from 2021-02-01 00:00:00" in shown and "without 1 row with no value (line 3)" in shown
    _, *lines = shown.split("\n\n")[0].splitlines()
    Path("pasted.yaml").write_text("\n".join(["equations: |", *lines]))
    assert rtm.Model("pasted.yaml").to_dict()["inputs"] == rtm.Model("m.yaml").to_dict()["inputs"]
    assert "from -1 to 2" in cli("check", "m.yaml", "model.inputs.I=b.csv").out
    changes = "model.inputs.I.from=2021-02-02", "model.inputs.I.unit=hour", "model.inputs.I.dates=%d/%m/%y"
    assert "from -24 to 24" in cli("check", "m.yaml", *changes).out
    ds = small(model="m.yaml", report=True)
    assert_same_paths(rtm.run(study="s-report/study.yaml", out="again.zarr"), ds)


@pytest.mark.parametrize("rows", [3, 300])
def test_numbers_that_only_look_like_dates_stay_numbers_wherever_they_are_handed_on(rows):
    spec = {"time": 20200101 + 10_000 * np.arange(rows) // 2 * 2, "value": np.arange(rows), "dates": "none"}
    model = scalar("I(20200101 + t) - X", inputs={"I": spec})
    assert rtm.Model(model.to_dict()).to_dict() == model.to_dict()
    ds = small(model=model, report=True)
    assert_same_paths(rtm.run(study="s-report/study.yaml", out="again.zarr"), ds)
