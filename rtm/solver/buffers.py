"""A printer for values that lie in the rows of buffers, and for loops over an index."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import sympy

from rtm.expression.indexing import INDEX, Rows, Total, element, indices, packed, renamed, same
from rtm.solver.printer import CALL, LANE, Printer
from rtm.step.definition import area_between

Source = Callable[[str], str]  # the code for a value, from that for its row


class Buffer(NamedTuple):
    name: str
    offset: str = ""  # code that goes before a row's number
    is_slim: bool = False
    condition: str = ""  # for a value to be stored in it

    def load(self, row: str) -> str:
        return f"load_slim({self.name}, {row})" if self.is_slim else f"load({self.name}, {self.offset}{row}, lane)"

    def store(self, row: str, code: str) -> str:
        return (
            f"store_slim({self.name}, {row}, {code})"
            if self.is_slim
            else f"store({self.name}, {self.offset}{row}, lane, {code})"
        )

    def stored(self, row: str, code: str) -> list[str]:
        line = self.store(row, code)
        return [f"if {self.condition}:", f"    {line}"] if self.condition else [line]

    def outputs(self, rows: Iterable[Rows], values: Iterable[sympy.Expr]) -> list["Output"]:
        return [Output(self, *each) for each in zip(rows, values)]


class Output(NamedTuple):
    buffer: Buffer
    rows: Rows
    value: sympy.Expr


class BufferPrinter(Printer):
    """A loop over an index is one more level of lines while it is open. So what does not hold its index is computed
    before it, and that goes for a whole sum too."""

    def __init__(self, count: int = 0, reserved: int = 0) -> None:
        """The index has `count` values. The first `reserved` rows of the buffer `work` hold a state."""
        super().__init__()
        self.count, self.work_rows, self.pair_count = count, reserved, 0
        self._families: dict[sympy.Symbol, tuple[Rows, Source]] = {}
        self._unread: dict[sympy.Expr, str] = {}
        self._counters: dict[sympy.Symbol, str] = {}
        self._reads: list[sympy.Expr] = []  # the elements that have been printed

    def scratch(self, name: str, rows: int) -> Buffer:
        """A further stretch of `work`."""
        self.lines[CALL].append(f"{name} = work + {self.work_rows} * ROW_BYTES")
        self.work_rows += rows
        return Buffer(name, is_slim=True)

    def read(self, symbols: Iterable[sympy.Symbol], rows: Iterable[Rows], source: Source, loop: int = LANE) -> None:
        for symbol, places in zip(symbols, rows):
            self.declare([symbol], loop, [] if places.count else [source(str(places.first))])
            self._families[symbol] = places, source

    def read_late(self, symbols: Iterable[sympy.Symbol], rows: Iterable[Rows], source: Source) -> None:
        """Likewise, but each where it is first needed, for a buffer that the kernel does not change."""
        for symbol, places in zip(symbols, rows):
            self.declare([symbol], LANE)
            self._families[symbol] = places, source
            if not places.count:
                self._unread[symbol] = source(str(places.first))

    def name(self, node: sympy.Expr) -> str:
        if node in self._unread:
            self.declare([node], LANE, [self._unread.pop(node)])
        return super().name(node)

    def bind(self, symbols: Sequence[sympy.Symbol], values: Sequence[sympy.Expr]) -> None:
        """As `define`; but a family is computed at once, and kept in rows of `work`."""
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
        """If an element of the `state` is read for another's sake, the buffer of that name is written by way of `work`.

        Without families, each value is stored at once, to free its register: a single state has been loaded already.
        """
        families, draft = [each for each in outputs if each.rows.count], Buffer("work", is_slim=True)
        singles: list[str] = []
        for buffer, rows, value in (each for each in outputs if not each.rows.count):
            lines = buffer.stored(str(rows.first), self.name(value))
            (singles if families else self.lines[LANE]).extend(lines)
        if families:
            with self.over(LANE) as index:
                self._reads.clear()
                names = [self.name(renamed(each.value, INDEX, index)) for each in families]
                is_shared = any(
                    read.args[0] in state and read.args[1] != index for read in self._reads if indices(read)
                )
                for (buffer, rows, _), name in zip(families, names):
                    target = draft if is_shared and buffer.name == "state" else buffer
                    self.lines[-1] += target.stored(self.row(rows, index), name)
            if is_shared:
                with self.over(LANE) as index:
                    moved = (
                        (each.buffer, self.row(each.rows, index)) for each in families if each.buffer.name == "state"
                    )
                    self.lines[-1] += [buffer.store(row, draft.load(row)) for buffer, row in moved]
        self.lines[LANE] += singles

    @contextmanager
    def over(self, loop: int) -> Iterator[sympy.Symbol]:
        """A loop over the index, which will stand in this other loop."""
        index, counter = sympy.Symbol(f"j_at{len(self._counters)}"), f"i{len(self._counters)}"
        self._counters[index] = counter
        self.lines.append([])
        self.declare([index], len(self.lines) - 1, [f"1.0 * {counter}"])
        yield index
        body = self.lines.pop()
        self.lines[loop] += [f"for {counter} in range({self.count}):", *("    " + line for line in body)]

    def whole(self, number: sympy.Expr) -> str:
        """Code for it as an integer."""
        if number.is_Integer or number in self._counters:
            return self._counters.get(number, str(number))
        return f"int({self.name(number)})"

    def row(self, rows: Rows, position: sympy.Expr) -> str:
        at = self.whole(position)
        terms = [str(rows.first)] * bool(rows.first) + [f"{rows.stride} * " * (rows.stride > 1) + at]
        return " + ".join(terms + [f"{rows.gap} * min({at}, 1)"] * bool(rows.gap))

    def _loop(self, node: sympy.Expr) -> int:
        if isinstance(node, Total) and node not in self._loops:
            self._loops[node] = max(map(self._loop, node.free_symbols), default=0)
        return super()._loop(node)

    def _spelt(self, node: sympy.Expr) -> str:
        if isinstance(node, element):
            rows, source = self._families[node.args[0]]
            self._reads.append(node)
            code = source(self.row(rows, node.args[1]))
            if (found := re.fullmatch(r"load\((dw, .*), lane\)", code)) and node.args[1] in self._counters:
                self.lines[self._loop(node)].append(f"prefetch({found[1]} + 8, lane)")  # it comes from beyond the cache
            return code
        if isinstance(node, Total):
            return self._total(node)
        if isinstance(node, area_between):
            return (
                f"area_between({node.args[0]}, cell.pairs, {self.pair_count}, "
                f"{', '.join(map(self.whole, node.args[1:]))}, lane)"
            )
        return f"equal({', '.join(map(self.name, node.args))})" if isinstance(node, same) else super()._spelt(node)

    def _total(self, node: sympy.Expr) -> str:
        loop, reads = self._loop(node), len(self._reads)
        is_wide = any(self._loop(symbol) >= LANE for symbol in node.free_symbols - indices(node))
        with self.over(loop) as index:
            name = f"sum_{self._counters[index]}"
            self.lines[loop].append(f"{name} = {'spread(0.0)' if is_wide else '0.0'}")
            term = self.name(renamed(node.args[2], node.args[0], index))
            self.lines[-1].append(f"{name} = {name} + {term}")
        if loop <= LANE:
            del self._reads[reads:]  # it is over before any other loop begins
        return name


def kept_rows(values: Sequence[sympy.Expr], count: int) -> tuple[Rows, ...]:
    return packed([count * (INDEX in value.free_symbols) if count else 0 for value in values])
