"""Reading YAML as people save it. Every scalar stays a string, so YAML never guesses what `no` or `12:00:00` is."""

import codecs
import logging
import re
import unicodedata
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from rtm.expression import limits
from rtm.faults import BadInput, excerpt

log = logging.getLogger("rtm")

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x200B: "", 0xFEFF: "", 0x1A: ""}
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "⋅": "*", "∗": "*", "÷": "/"}
    | {"≤": "<=", "≥": ">=", "≠": "!=", "µ": "μ"}
)
# Inside {} or [], YAML would take the brackets of u[i] for a list. They are hidden from it as private characters.
_SUBSCRIPT = re.compile(r"(?<=\w)\[[^\[\]\n]*\]")
_HIDDEN, _SHOWN = str.maketrans("[]", "\U0010fff0\U0010fff1"), str.maketrans("\U0010fff0\U0010fff1", "[]")
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
# A product, as in a·X and 2·10^3. In 0·5 it may be a decimal point, so there it is kept for the parser to refuse.
_RAISED_DOT = re.compile(r"((?<![\w.^])\d+·\d+(?![\d.^]|\*\*))|·")
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψω",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "  # noqa: SIM905
        "psi omega".split(),
    )
)


def as_typed(text: str) -> str:
    """Mathematics pasted from a typeset page, as one would type it: − × ≤ x² become - * <= x^2."""

    def power(raised: re.Match[str]) -> str:
        exponent = raised[0].translate(str.maketrans(_SUPERSCRIPTS, "0123456789-"))
        return f"^({exponent})" if "-" in exponent[1:] else f"^{exponent}"

    text = re.sub(
        f"[{_SUPERSCRIPTS}]+", power, unicodedata.normalize("NFC", text).translate(_INVISIBLE).translate(_TYPESET)
    )
    return _RAISED_DOT.sub(lambda found: found[1] or "*", text).strip()


def number_text(value: float) -> str:
    """The number written briefly, but never so briefly that two values look the same."""
    for digits in 6, 12, 15:
        if float(text := f"{value:.{digits}g}") == value:
            return text
    return f"{value:.17g}"


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > limits.FILE_BYTES:
        raise BadInput(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes; is it the right file?")
    content = parse_yaml(_unfenced(_decode(data, path)), str(path))
    if not isinstance(content, dict):
        raise BadInput(f"{path} must hold lines of the form 'key: value'")
    return content


def _unfenced(text: str) -> str:
    """A file pasted from Markdown, without its fence and the prose round that. Each line keeps its number."""
    lines = text.split("\n")
    fences = [i for i, line in enumerate(lines) if re.fullmatch(r"(```+|~~~+)[^`~]*", line.rstrip())]
    if len(fences) == 2:
        return "\n" * (fences[0] + 1) + "\n".join(lines[fences[0] + 1 : fences[1]])
    return "\n".join("" if fences == [i] else line for i, line in enumerate(lines))


def unicode_encoding(data: bytes) -> str:
    """The encoding of a file that starts with these bytes, assuming that it is one of Unicode's."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data:  # UTF-16 without its mark: ASCII leaves every other byte zero
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return encoding


def _decode(data: bytes, path: Path) -> str:
    """The text of a file in Unicode, or else in Windows' Western or Greek code page."""
    encoding = unicode_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise BadInput(f"{path} is not text that can be read; save it as UTF-8") from None
    mended = data.decode("utf-8", "replace")
    is_mostly_utf8 = 2 * mended.count("\ufffd") < sum(not c.isascii() for c in mended)
    if is_mostly_utf8:
        log.warning("%s has bytes that are not UTF-8, shown as \ufffd; save it again", path)
        return mended
    # A legacy code page. Accents touch Latin letters, and Greek symbols stand apart. A wrong guess can only
    # misspell a name, in the same way at every use, so it cannot change a number.
    meaningful = re.sub(rb"(^|\s)#[^\r\n]*", b"", data)
    has_greek_bytes = re.search(rb"[\xc1-\xd6\xd8-\xf9]", meaningful)
    has_accents = re.search(rb"[A-Za-z][\xc0-\xd6\xd8-\xf6\xf8-\xff]|[\xc0-\xd6\xd8-\xf6\xf8-\xff][A-Za-z]", meaningful)
    encoding = "cp1253" if has_greek_bytes and not has_accents else "cp1252"
    if not meaningful.isascii():
        log.warning("%s is not UTF-8 and was read as %s; if a name looks wrong, save it as UTF-8", path, encoding)
    return data.decode(encoding, errors="replace")


def parse_yaml(text: str, where: str) -> Any:
    """The content of a YAML text, as nested dicts, lists, strings and None."""
    text = re.sub(r"(?m)[ \t]+(?=\r?$)|(?<=:)\t+", lambda gap: " ", text.translate(_INVISIBLE))
    text = _SUBSCRIPT.sub(lambda found: found[0].translate(_HIDDEN), text)
    try:
        depth = 0
        for event in yaml.parse(text, Loader=yaml.BaseLoader):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > limits.YAML_DEPTH:
                raise BadInput(f"{where} is nested deeper than the limit of {limits.YAML_DEPTH}; flatten it")
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise BadInput(
            f"{where}{line}: not valid YAML ({excerpt(error.problem, 100)}); indent with spaces, close every "
            "bracket, and put quotes round text that holds ': ' or starts with a symbol, such as '- X'"
        ) from None
    except yaml.YAMLError as error:
        raise BadInput(f"{where} is not text that can be read ({excerpt(error)}); save it as UTF-8") from None
    return None if root is None else _Builder(where).build(root, 0)


def _has_open_bracket(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value.count("(") > node.value.count(")")


def _is_blank(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and not node.value


def _joined(start: yaml.Node, more: yaml.Node) -> yaml.Node:
    """Inside {} or [], YAML cuts `normal(0, 1)` at its comma; this puts the pieces together again."""
    return yaml.ScalarNode(start.tag, f"{start.value}, {more.value}", start.start_mark, more.end_mark)


class _Builder:
    """Turns YAML's nodes into plain data, and counts them so that aliases cannot expand without limit."""

    def __init__(self, where: str) -> None:
        self.where = where
        self.values = 0
        self.keys: list[str] = []  # under which the node that is being built stands

    def refuse(self, node: yaml.Node, message: str) -> BadInput:
        return BadInput(f"{self.where}, line {node.start_mark.line + 1}: {message}")

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1
        if self.values > limits.YAML_VALUES or depth > limits.YAML_DEPTH:
            raise self.refuse(node, f"aliases expand past the limit of {limits.YAML_VALUES:,} values; use fewer")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.refuse(node, f"the tag {excerpt(node.tag)} is not allowed; write plain values")
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value in ("", "~", "null") else node.value.translate(_SHOWN)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, depth)
        self.refuse_decimal_commas(node)
        items: list[yaml.Node] = []
        for item in node.value:
            if node.flow_style and items and _has_open_bracket(items[-1]) and isinstance(item, yaml.ScalarNode):  # type: ignore[attr-defined]
                item = _joined(items.pop(), item)
            items.append(item)
        return [self.build(item, depth + 1) for item in items]

    def refuse_decimal_commas(self, node: yaml.Node) -> None:
        """Refuses a list such as [0,25, 0,5].

        In it, some commas have a space after them, and those that do not look like decimal points.
        """
        tight = [a.end_mark.index + 1 == b.start_mark.index for a, b in pairwise(node.value)]
        if any(tight) and not all(tight) and not any(a and b for a, b in pairwise(tight)):
            for (a, b), joined in zip(pairwise(node.value), tight):
                if joined and a.value in ("0", "-0") and str(b.value).isdigit():
                    raise self.refuse(
                        a, f"'{a.value},{b.value}' may have a decimal comma; write a point, or add a space"
                    )

    def mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        pairs: list[tuple[yaml.Node, yaml.Node]] = []
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.refuse(key, "a key must be a plain name")
            if node.flow_style and pairs and _is_blank(value):
                before = pairs[-1][1]
                if _has_open_bracket(before):
                    pairs[-1] = pairs[-1][0], _joined(before, key)
                    continue
                if key.value[:1].isdigit():
                    raise self.refuse(key, f"'{before.value},{key.value}' has a decimal comma; write a point")
            pairs.append((key, value))
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in pairs:
            name = unicodedata.normalize("NFC", key.value.translate(_SHOWN))
            self.keys.append(name)
            built = self.build(value, depth + 1)
            self.keys.pop()
            if name == "<<" and isinstance(built, dict):
                merged |= built
            elif name in own:
                under = f" under {excerpt('.'.join(self.keys))}" if self.keys else ""
                raise self.refuse(key, f"the key '{excerpt(name)}' appears twice{under}; keep one")
            else:
                own[name] = built
        return merged | own
