"""Times and values from lists, NumPy, pandas or xarray."""

import datetime
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from rtm.expression.fields import number_of, text_of
from rtm.faults import BadInput, excerpt
from rtm.tables.columns import Columns, hints_at_time
from rtm.tables.date_columns import joined, time_columns
from rtm.tables.date_formats import are_packed_dates, is_date
from rtm.tables.options import MISSING_TIME, BadTable, Options
from rtm.tables.records import SAMPLE
from rtm.tables.rows import RawRows

if TYPE_CHECKING:
    from rtm.tables.dates import Dates


_MOST_UNEVENNESS = 0.2  # of an index's first interval; months differ by up to a tenth


def read_array(data: Any, options: Options, where: str) -> RawRows:
    """The rows of an object that holds both times and values, or values alone if the options have a step."""
    if callable(data):
        text_of(data, where)
    if hasattr(data, "to_pandas") and getattr(data, "ndim", 0) == 1:
        data = _along_time(data, options).to_pandas()
    if options.step is not None and hasattr(data, "iloc") and _is_uneven(data.index):
        raise BadTable("its index is uneven, and 'step' would ignore that; leave out 'step', or give the values alone")
    if options.step is not None and options.value is None:
        return read_lists(None, data, options, where)
    names, columns = _of_frame(data) if hasattr(data, "iloc") else ([], _of_sequence(data, where))
    dated = [k for k, column in enumerate(columns) if _holds_dates(column, options, packed=len(columns) > 2)]
    numeric = [k for k, column in enumerate(columns) if k not in dated and (_is_numeric(column) or len(columns) == 2)]
    known = Columns(len(columns), [names] if names else [], numeric, dated)
    if options.step is not None and options.value is not None:
        return read_lists(None, columns[known.named(options.value)], options, where)
    t, v = known.chosen(options)
    parts = [t]
    if t in dated and len(dated) > 1:
        parts = time_columns(known, t, lambda k: _texts(islice(columns[k], SAMPLE)), options.date_format)
    time = columns[t] if parts == [t] else list(map(joined, zip(*(_texts(columns[k]) for k in parts))))
    rows = read_lists(time, columns[v], options, where)
    if names:
        times = " and ".join(map(known.name, parts))
        rows.account.append(f"its times are from {times}, and its values from {known.name(v)}")
    rows.notes += known.doubts(options.time, t)
    return rows


def _along_time(array: Any, options: Options) -> Any:
    """A DataArray of one dimension, indexed by its times where those are a coordinate other than its index."""
    (dimension,) = array.dims
    along = [name for name, values in array.coords.items() if values.ndim == 1 and name != dimension]
    if options.time is not None:
        chosen = [name for name in along if name == options.time]
    elif dimension in array.coords:
        chosen = [] if hints_at_time(str(dimension)) else [name for name in along if name in ("t", "time")]
    else:
        chosen = [name for name in along if hints_at_time(str(name))] or along
    return array.swap_dims({dimension: chosen[0]}) if chosen else array


def _is_uneven(index: Any) -> bool:
    """Whether a pandas index holds numbers or dates that are not about equally spaced."""
    if index.dtype.kind not in "fiuM" or len(index) < 3:
        return False
    intervals = np.asarray((index[1:] - index[:-1]) / (index[1] - index[0]))
    return not np.allclose(intervals, 1, rtol=0, atol=_MOST_UNEVENNESS)


def _texts(column: Iterable[Any]) -> list[str]:
    return list(map(_as_text, column))


def read_lists(time: Any, value: Any, options: Options, where: str) -> RawRows:
    """The rows of two columns. `time` is None where the options have a step."""
    if options.step is None:
        time = _flat(time, f"{where}.time")
    values = _numbers(_flat(value, f"{where}.value"), f"{where}.value")
    places = np.arange(1, len(values) + 1)
    if options.step is not None:
        return RawRows(options.step * np.arange(len(values)), values, places)
    if len(time) != len(values):
        raise BadTable(f"there are {len(time):,} times and {len(values):,} values; give one value for each time")
    is_dated = len(time) > 0 and (options.date_format or _holds_dates(time, options))
    return RawRows(_dates(time, options) if is_dated else _numbers(time, f"{where}.time"), values, places)


def look_like_dates(numbers: Any) -> bool:
    """Whether the numbers would be taken for dates such as 20230131."""
    return are_packed_dates(map(_as_text, np.asarray(numbers)[:SAMPLE].tolist()))


def _as_text(item: Any) -> str:
    """The item as a file would hold it, with 20230131.0 as 20230131."""
    return str(int(item) if isinstance(item, float) and item.is_integer() else item).strip()


def _is_numeric(column: Any) -> bool:
    return getattr(getattr(column, "dtype", None), "kind", "f") in "fiub"


def _holds_dates(column: Any, options: Options, packed: bool = True) -> bool:
    """Whether it holds dates or durations, as such or as text. `packed` allows numbers such as 20230131."""
    first = next(iter(column), None)
    if isinstance(first, datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64):
        return True
    if hasattr(first, "to_timestamp") or (isinstance(first, str) and is_date(first.strip(), options.date_format)):
        return True
    return packed and options.may_be_dated and look_like_dates(column)


def _of_frame(data: Any) -> tuple[list[str], list[Any]]:
    """The names and the columns of a pandas object.

    Its index is a column if it has a name, holds more than row numbers, or is needed as one.
    """
    frame = data.to_frame("value") if data.ndim == 1 else data
    names = list(map(str, frame.columns))
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    is_row_numbers = frame.index.dtype.kind in "iu" and not look_like_dates(frame.index)
    if len(columns) == 1 or frame.index.name is not None or not is_row_numbers:
        return [str(frame.index.name or "index"), *names], [frame.index, *columns]
    return names, columns


def _of_sequence(data: Any, where: str) -> list[Any]:
    """The columns of a two-dimensional array, of a pair of columns, or of a list of (time, value) pairs."""
    if isinstance(data, np.ndarray) and data.ndim == 2:
        has_columns_as_rows = len(data) == 2 and data.shape[1] > 2
        return list(data if has_columns_as_rows else data.T)
    if isinstance(data, list | tuple) and all(hasattr(item, "__len__") and not isinstance(item, str) for item in data):
        are_pairs = all(len(item) == 2 for item in data)
        if len(data) == 2 and (isinstance(data, tuple) or not are_pairs):
            return list(data)
        if len(data) > 2 and are_pairs:
            return list(zip(*data))
    raise BadInput(
        f"{where}: it is not plain which are the times and which the values; give a file's name, or "
        "{time: [...], value: [...]}, or for values alone the key step"
    )


def _flat(data: Any, where: str) -> Any:
    """The data as an array of one dimension. pandas' own columns are kept, since NumPy would drop their zone."""
    if data is None or isinstance(data, str | Mapping) or not hasattr(data, "__len__"):
        raise BadInput(f"{where}: expected a list of numbers, or 'file' beside it; found '{excerpt(data or '')}'")
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        column = data if getattr(getattr(data, "dtype", None), "tz", None) else np.asarray(data)
    except ValueError:
        column = np.empty((0, 0))
    if column.ndim != 1:
        raise BadInput(f"{where}: expected a flat list of numbers; give one for each row")
    return column


def _numbers(column: np.ndarray, where: str) -> np.ndarray:
    if column.dtype.kind in "mM":
        raise BadInput(f"{where}: expected numbers, not dates or durations; check which column is which")
    if column.dtype.kind in "fiub":
        return column.astype(float)  # a copy, so that the model does not change with the caller's array
    return np.array([_number(item, f"{where}, row {row + 1}") for row, item in enumerate(column.tolist())])


def _number(item: Any, where: str) -> float:
    if item is None or str(item).lower() in (".nan", "na", "<na>"):
        return np.nan
    try:
        return float(item)
    except (TypeError, ValueError):
        return number_of(item, where)


def _dates(column: Any, options: Options) -> "np.ndarray | Dates":
    """A column of dates as `Dates`, or one of durations as an array."""
    import pandas as pd

    from rtm.tables.dates import Dates, read_dates

    if len(missing := np.flatnonzero(pd.isna(column))):
        raise BadTable(MISSING_TIME, int(missing[0]) + 1)
    index = pd.Index(column.tolist() if column.dtype == object else column)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return Dates.of_index(index)
    if isinstance(index, pd.TimedeltaIndex):
        return index.to_numpy()
    date_format = options.date_format if isinstance(index[0], str | int | float | np.number) else None
    return read_dates(_texts(index.tolist()), range(1, len(index) + 1), date_format)
