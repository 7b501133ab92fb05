"""Access to memory by address, for Packs and for scalars.

LLVM's own vectoriser gives up on many states, on library calls and on Newton loops. With an explicit vector
type nothing can make a kernel scalar. Kernels take plain addresses, allocate nothing and raise nothing, so they
need no runtime once compiled.
"""

from collections.abc import Callable

from llvmlite import ir

from rtm.simd import LANES
from rtm.simd.language import expose
from rtm.simd.value import INDEX, REAL, WORD, Value, pointer


def _pack(buffer: Value, index: Value) -> ir.Value:
    """A pointer to the Pack that begins `index` doubles into the buffer."""
    return pointer(buffer, index, ir.VectorType(REAL, buffer.builder.width))


def _load(buffer: Value, row: Value, lane: Value) -> Value:
    """The Pack in this row of the buffer, from this lane on."""
    return Value(buffer.builder, buffer.builder.load(_pack(buffer, row * LANES + lane), align=8))


def _store(buffer: Value, row: Value, lane: Value, value: Value) -> None:
    buffer.builder.store(value.spread(buffer.builder.width).ir, _pack(buffer, row * LANES + lane), align=8)


def _prefetch(buffer: Value, row: Value, lane: Value) -> None:
    """Ask the processor to bring a Pack into its cache. This is only a hint, and is harmless at any address."""
    builder = buffer.builder
    name = "llvm.prefetch.p0"
    kind = ir.FunctionType(ir.VoidType(), [REAL.as_pointer(), INDEX, INDEX, INDEX])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    for offset in range(0, builder.width, 8):
        builder.call(function, [pointer(buffer, row * LANES + lane + offset, REAL), INDEX(0), INDEX(3), INDEX(1)])


def _reader(kind: ir.Type) -> Callable[[Value, Value], Value]:
    return lambda buffer, index: Value(buffer.builder, buffer.builder.load(pointer(buffer, index, kind)))


def _gather(index: Value, buffer: Value) -> Value:
    """buffer[index] in each lane, for a whole index below 2^52: adding that leaves it in the low bits.
    Lane by lane, which is no slower than the processors' own gathers."""
    builder = index.builder
    words = (index + 2.0**52).as_word() & (2**52 - 1)
    result = index.ir.type(ir.Undefined)
    if not index.width:
        return _reader(REAL)(buffer, words)
    for lane in map(INDEX, range(index.width)):
        value = _reader(REAL)(buffer, Value(builder, builder.extract_element(words.ir, lane)))
        result = builder.insert_element(result, value.ir, lane)
    return Value(builder, result)


def _write(buffer: Value, index: Value, value: Value) -> None:
    buffer.builder.store(value.ir, pointer(buffer, index, value.ir.type))


def _poll(flag: Value) -> Value:
    """Read a word that another thread may change."""
    return Value(flag.builder, flag.builder.load_atomic(pointer(flag, flag.like(0), WORD), "monotonic", 8))


def _call(address: Value, *arguments: Value) -> None:
    """Call the compiled function of integers at this address. Its result is ignored."""
    builder = address.builder
    kind = ir.FunctionType(ir.VoidType(), [WORD] * len(arguments))
    builder.call(builder.inttoptr(address.ir, kind.as_pointer()), [value.ir for value in arguments])


load, store, prefetch = expose(_load), expose(_store, shared=4), expose(_prefetch)
read, read_integer, write = expose(_reader(REAL)), expose(_reader(WORD)), expose(_write)
# A row of an ordinary buffer holds all LANES lanes. A row of a slim buffer holds only the lanes of one Pack, so that a
# long one takes no more of the cache than it must.
load_slim = expose(lambda buffer, row: _load(buffer, row.like(0), row * row.builder.width))
store_slim = expose(lambda buffer, row, value: _store(buffer, row.like(0), row * row.builder.width, value), shared=3)
gather, poll, call = expose(_gather, shared=1), expose(_poll), expose(_call)
spread = expose(lambda x: x, wide=True)
