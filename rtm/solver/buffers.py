"""A printer for values that lie in the rows of buffers, and for loops over an index."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import sympy

from rtm.expression.indexing import INDEX, Rows, Total, element, indices, packed, renamed, same
from rtm.solver.printer import CALL, LANE, Printer
from rtm.step.definition import area_between

Loader = Callable[[str], str]  # gives the code for a value, from the code for its row's number
_PREFETCH_ROWS = 8  # how far ahead a loop over an index asks for the noise, which comes from beyond the cache


class Buffer(NamedTuple):
    """A buffer as generated code names it. Its methods return code that reads or writes a row."""

    name: str
    offset: str = ""  # code that goes before a row's number
    is_slim: bool = False  # a row holds only the lanes of one Pack, instead of all LANES
    condition: str = ""  # code that must be true for a value to be stored

    def load(self, row: str) -> str:
        return f"load_slim({self.name}, {row})" if self.is_slim else f"load({self.name}, {self.offset}{row}, lane)"

    def prefetch(self, row: str) -> str:
        """Code that asks for the row which comes _PREFETCH_ROWS after this one."""
        return f"prefetch({self.name}, {self.offset}{row} + {_PREFETCH_ROWS}, lane)"

    def store(self, row: str, code: str) -> str:
        if self.is_slim:
            return f"store_slim({self.name}, {row}, {code})"
        return f"store({self.name}, {self.offset}{row}, lane, {code})"

    def stored(self, row: str, code: str) -> list[str]:
        """The lines that store `code` in a row, under the buffer's condition if it has one."""
        line = self.store(row, code)
        return [f"if {self.condition}:", f"    {line}"] if self.condition else [line]

    def outputs(self, rows: Iterable[Rows], values: Iterable[sympy.Expr]) -> list["Output"]:
        return [Output(self, *each) for each in zip(rows, values)]


class Output(NamedTuple):
    """A value, or a family of them, and the rows of a buffer in which to store it."""

    buffer: Buffer
    rows: Rows
    value: sympy.Expr


class BufferPrinter(Printer):
    """A Printer that reads and writes buffers, and prints loops over a model's index.

    A family is a value with one element for each value of the index. While a loop over the index is open, it is one
    more level of `lines`. So what does not hold its index is computed before it, and that goes for a whole sum too.
    """

    def __init__(self, count: int = 0, reserved: int = 0) -> None:
        """The index has `count` values. The first `reserved` rows of the buffer `work` hold a state."""
        super().__init__()
        self.count = count
        self.work_rows = reserved
        self.pair_count = 0  # of noises that have Lévy areas
        self._families: dict[sympy.Symbol, tuple[Rows, Loader]] = {}
        self._prefetched: dict[sympy.Symbol, Buffer] = {}
        self._unread: dict[sympy.Expr, str] = {}
        self._counters: dict[sympy.Symbol, str] = {}
        self._reads: list[sympy.Expr] = []  # the elements that have been printed

    def scratch(self, name: str, rows: int) -> Buffer:
        """Set aside so many more rows of `work`, as a slim buffer of this name."""
        self.lines[CALL].append(f"{name} = work + {self.work_rows} * ROW_BYTES")
        self.work_rows += rows
        return Buffer(name, is_slim=True)

    def read(self, symbols: Iterable[sympy.Symbol], rows: Iterable[Rows], source: Loader, loop: int = LANE) -> None:
        """Declare symbols whose values lie in these rows, and change in this loop.

        A single value is loaded at once, and a family's element where it is used.
        """
        for symbol, places in zip(symbols, rows):
            self.declare([symbol], loop, [] if places.count else [source(str(places.first))])
            self._families[symbol] = places, source

    def read_late(self, symbols: Iterable[sympy.Symbol], rows: Iterable[Rows], buffer: Buffer) -> None:
        """Declare symbols whose values lie in these rows, and load each only where it is first needed.

        The kernel must not change the buffer. A loop over the index asks for its rows ahead of their use.
        """
        for symbol, places in zip(symbols, rows):
            self.declare([symbol], LANE)
            self._families[symbol] = places, buffer.load
            self._prefetched[symbol] = buffer
            if not places.count:
                self._unread[symbol] = buffer.load(str(places.first))

    def name(self, node: sympy.Expr) -> str:
        if node in self._unread:
            self.declare([node], LANE, [self._unread.pop(node)])
        return super().name(node)

    def bind(self, symbols: Sequence[sympy.Symbol], values: Sequence[sympy.Expr]) -> None:
        """Let each symbol stand for its value. A family is computed at once, and kept in rows of `work`."""
        families = {
            symbol: value for symbol, value in zip(symbols, values) if self.count and INDEX in value.free_symbols
        }
        singles = {symbol: value for symbol, value in zip(symbols, values) if symbol not in families}
        self.define(singles, singles.values())
        if families:
            rows = packed([self.count] * len(families))
            buffer = self.scratch(f"stage_{next(iter(families))}", self.count * len(families))
            self.write(buffer.outputs(rows, families.values()))
            self.read(families, rows, buffer.load)

    def write(self, outputs: Sequence[Output], state: Sequence[sympy.Symbol] = ()) -> None:
        """Print the lines that compute the outputs and store them.

        If one element's new value reads another element of the symbols `state`, the buffer named "state" is written by
        way of `work`, so that none is overwritten too soon. Without families, each value is stored at once, to free its
        register: a single state has been loaded already.
        """
        families = [each for each in outputs if each.rows.count]
        draft = Buffer("work", is_slim=True)
        singles: list[str] = []
        for buffer, rows, value in (each for each in outputs if not each.rows.count):
            lines = buffer.stored(str(rows.first), self.name(value))
            (singles if families else self.lines[LANE]).extend(lines)
        if families:
            with self.over(LANE) as index:
                self._reads.clear()
                names = [self.name(renamed(each.value, INDEX, index)) for each in families]
                reads_other_elements = any(
                    read.args[0] in state and read.args[1] != index for read in self._reads if indices(read)
                )
                for (buffer, rows, _), name in zip(families, names):
                    target = draft if reads_other_elements and buffer.name == "state" else buffer
                    self.lines[-1] += target.stored(self.row(rows, index), name)
            if reads_other_elements:
                with self.over(LANE) as index:
                    moved = (
                        (each.buffer, self.row(each.rows, index)) for each in families if each.buffer.name == "state"
                    )
                    self.lines[-1] += [buffer.store(row, draft.load(row)) for buffer, row in moved]
        self.lines[LANE] += singles

    @contextmanager
    def over(self, loop: int) -> Iterator[sympy.Symbol]:
        """Open a loop over the index, inside the loop `loop`, and yield its index. Its body is `lines[-1]`."""
        index = sympy.Symbol(f"j_at{len(self._counters)}")
        counter = f"i{len(self._counters)}"
        self._counters[index] = counter
        self.lines.append([])
        self.declare([index], len(self.lines) - 1, [f"1.0 * {counter}"])
        yield index
        body = self.lines.pop()
        self.lines[loop] += [f"for {counter} in range({self.count}):", *("    " + line for line in body)]

    def whole(self, number: sympy.Expr) -> str:
        """Code for `number` as an integer."""
        if number.is_Integer or number in self._counters:
            return self._counters.get(number, str(number))
        return f"int({self.name(number)})"

    def row(self, rows: Rows, position: sympy.Expr) -> str:
        """Code for the number of the row that holds a family's element at this position."""
        at = self.whole(position)
        terms = [str(rows.first)] if rows.first else []
        terms.append(f"{rows.stride} * {at}" if rows.stride > 1 else at)
        if rows.gap:
            terms.append(f"{rows.gap} * min({at}, 1)")
        return " + ".join(terms)

    def _loop(self, node: sympy.Expr) -> int:
        if isinstance(node, Total) and node not in self._loops:
            self._loops[node] = max(map(self._loop, node.free_symbols), default=0)
        return super()._loop(node)

    def _spelt(self, node: sympy.Expr) -> str:
        if isinstance(node, element):
            rows, source = self._families[node.args[0]]
            self._reads.append(node)
            row = self.row(rows, node.args[1])
            if node.args[0] in self._prefetched and node.args[1] in self._counters:
                self.lines[self._loop(node)].append(self._prefetched[node.args[0]].prefetch(row))
            return source(row)
        if isinstance(node, Total):
            return self._total(node)
        if isinstance(node, area_between):
            return (
                f"area_between({node.args[0]}, cell.pairs, {self.pair_count}, "
                f"{', '.join(map(self.whole, node.args[1:]))}, lane)"
            )
        if isinstance(node, same):
            return f"equal({', '.join(map(self.name, node.args))})"
        return super()._spelt(node)

    def _total(self, node: sympy.Expr) -> str:
        """Print the loop of a sum over the index, and return the name of the variable that holds the sum."""
        loop = self._loop(node)
        reads = len(self._reads)
        is_wide = any(self._loop(symbol) >= LANE for symbol in node.free_symbols - indices(node))
        with self.over(loop) as index:
            name = f"sum_{self._counters[index]}"
            self.lines[loop].append(f"{name} = {'spread(0.0)' if is_wide else '0.0'}")
            term = self.name(renamed(node.args[2], node.args[0], index))
            self.lines[-1].append(f"{name} = {name} + {term}")
        if loop <= LANE:
            del self._reads[reads:]  # the sum is over before any other loop begins
        return name


def kept_rows(values: Sequence[sympy.Expr], count: int) -> tuple[Rows, ...]:
    """The rows of these values, one after another: `count` rows for a family, and one for any other."""
    return packed([count if count and INDEX in value.free_symbols else 0 for value in values])
