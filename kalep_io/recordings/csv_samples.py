"""Samples as lines of text, read as a stream."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from kalep_io.recordings.coding import Coding
from kalep_io.recordings.csv_table import HEAD_LINES, Line, is_comment, table_of
from kalep_io.recordings.layout import Layout
from kalep_io.recordings.source import Source
from kalep_io.text import TYPOGRAPHY, check_is_text, encoding_of

MAX_LINE_CHARACTERS = 1 << 26

_READ_BYTES = 1 << 16
_BATCH_LINES = 1 << 12
_HAS_CONTENT = re.compile(r'[^\s,;|"\x1a]')


def open_samples(source: Source) -> tuple[Source, Layout]:
    samples = _Samples(source)
    return samples, Layout(Coding("f", 4, samples.is_complex, "="))


class _Samples(Source):
    def __init__(self, source: Source) -> None:
        super().__init__(self._parse, source.close, None)
        lines = _lines_of(source)
        self._table, head = table_of(list(itertools.islice(lines, HEAD_LINES)))
        self._lines = itertools.chain(head, itertools.filterfalse(is_comment, lines))
        self._parsed, self.is_complex = io.BytesIO(), self._table.is_complex

    def _parse(self, limit: int) -> bytes:
        if data := self._parsed.read(limit):
            return data
        values = [
            value for line in itertools.islice(self._lines, _BATCH_LINES) for value in self._table.samples_in(line)
        ]
        with np.errstate(over="ignore"):
            samples = np.array(values, np.complex64)
        self._parsed = io.BytesIO((samples if self.is_complex else samples.real).tobytes())
        return self._parsed.read(limit)


def _lines_of(source: Source) -> Iterator[Line]:
    """Those that are not blank."""
    start = source.peek(1024)
    check_is_text(start)
    # Only numbers matter, so a title in another encoding may be garbled.
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding_of(start))("replace"), translate=True)
    number, rest, has_ended = 0, "", False
    while not has_ended:
        has_ended = not (data := source.read(max(_READ_BYTES, len(rest))))
        *texts, rest = (rest + decoder.decode(data, has_ended).translate(TYPOGRAPHY) + "\n" * has_ended).split("\n")
        for text in texts:
            number += 1
            if _HAS_CONTENT.search(text):
                yield Line(number, text.rstrip("\x1a"))
        if len(rest) > MAX_LINE_CHARACTERS:
            raise ValueError(f"line {number + 1} has over {MAX_LINE_CHARACTERS} characters; write one sample a line")
