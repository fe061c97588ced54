"""Lines that a regular expression takes apart. The `regex` library can be stopped, and `re` cannot."""

import time
from collections.abc import Iterator

from sensor_node.formats.key_value.records import Records
from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import Damage, quoted
from topology.errors import InputError
from topology.spec.patterns import compiled

MAX_LINE_S = 0.05
_BATCH_S, _EACH_LINE_S = 0.25, 0.0002
_ADVICE = "Avoid a repeat inside a repeat, such as (a+)+"


class PatternFormat(Records):
    """The named groups are the columns. Other lines are passed over."""

    def __init__(self, options: ParseOptions) -> None:
        super().__init__(options)
        self._pattern = compiled(options.spec.pattern or "")
        groups = self._pattern.groupindex
        self._groups: dict[str, int] = dict(groups)
        self._groups |= {
            str(n): n for n in range(1, self._pattern.groups + 1) if not groups or n in self._paths
        }
        spare = [name for name in self._groups if name not in map(str, self._paths)]
        if not options.columns and len(spare) == 1:
            self._paths[0] = spare[0]
        self.no_rows = 'has no line that the "pattern" matches'

    def records(self, lines: list[str], first_line: int) -> Iterator[tuple[int, object]]:
        deadline = time.thread_time() + _BATCH_S + _EACH_LINE_S * len(lines)
        for number, line in enumerate(lines, first_line):
            try:
                if found := self._pattern.search(line, timeout=MAX_LINE_S):
                    yield number, {name: found[group] or "" for name, group in self._groups.items()}
            except (TimeoutError, MemoryError):
                yield number, Damage(f'the "pattern" takes too long on {quoted(line)}. {_ADVICE}')
            if time.thread_time() > deadline:
                raise InputError(
                    f'has lines on which the "pattern" takes too long, up to line {number}. {_ADVICE}'
                )
