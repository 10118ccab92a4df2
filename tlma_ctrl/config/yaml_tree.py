"""Reads YAML into dicts, lists and strings, remembering the line of each.

Scalars stay text, because YAML 1.1 would turn `010` into 8, `1.10` into 1.1 and `no` into False.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import Place, dotted, raise_all
from tlma_ctrl.files.text import quoted, read_text
from tlma_ctrl.limits import MAX_CONFIG_BYTES, MAX_NESTING, MAX_YAML_ALIASES, MAX_YAML_VALUES

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class YamlTree:
    """`problems` holds the errors that did not prevent reading on, with their lines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[tuple[int, str]] = []
        self.warnings: list[str] = []
        self._lines: dict[Place, int] = {}
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._aliases = self._deepest = 0
        text = read_text(path, MAX_CONFIG_BYTES).replace("\u00a0", " ")
        raise_all(
            [
                f"{path}:{number}: a tab in the indentation; indent with spaces"
                for number, line in enumerate(text.split("\n"), start=1)
                if re.match(r" *+\t[ \t]*+[^#\s]", line)
            ]
        )
        try:
            self.root = self._document(yaml.parse(re.sub(r"(?m)^[ \t]++(?=#|$)", "", text), _LOADER))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            since = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
            raise InputError(
                f"{path}:{line}: this is not valid YAML: {error.problem}{since}. Check indentation, colons and brackets"
            ) from error
        except yaml.reader.ReaderError as error:
            line = text.encode()[: error.position].count(b"\n") + 1
            raise InputError(f"{path}:{line}: the file holds a control character; remove it") from error

    def line_of(self, place: Place) -> int:
        """Return the line of `place`, or of the nearest thing that holds it."""
        return next((self._lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self._lines), 1)

    def report(self, place: Place, text: str) -> None:
        self.problems.append((self.line_of(place), f"{dotted(place)}: {text}" if place else text))

    def raise_problems(self) -> None:
        raise_all([f"{self.path}:{line}: {text}" for line, text in sorted(self.problems, key=lambda each: each[0])])

    def _refuse(self, event: Any, text: str) -> InputError:
        return InputError(f"{self.path}:{event.start_mark.line + 1}: {text}")

    def _document(self, events: Iterator[Any]) -> Any:
        root = None
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                if (found := self._node(event, events, ())) is not None and root is not None:
                    raise self._refuse(event, "a second YAML document begins here; a config is one document")
                root = root if found is None else found
        return root

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if self._values > MAX_YAML_VALUES:
            raise self._refuse(event, f"the file has more than the limit of {MAX_YAML_VALUES} values, aliases expanded")
        if depth > MAX_NESTING:
            raise self._refuse(event, f"the file is nested deeper than the limit of {MAX_NESTING} levels")

    def _node(self, event: Any, events: Iterator[Any], place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            self._aliases += 1
            if self._aliases > MAX_YAML_ALIASES:
                raise self._refuse(event, f"the file has more than the limit of {MAX_YAML_ALIASES} aliases")
            if event.anchor not in self._anchors:
                raise self._refuse(event, f"the alias {quoted(event.anchor)} has no complete anchor before it")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, len(place) + height)
            return value
        if event.tag and not re.fullmatch(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", event.tag):
            raise self._refuse(event, f"the tag {quoted(event.tag)} is not supported; write a plain value")
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, len(place))
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            value = None if is_null else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(events), yaml.SequenceEndEvent):
                self._lines[(*place, len(value))] = item.start_mark.line + 1
                value.append(self._node(item, events, (*place, len(value))))
        else:
            value = self._mapping(events, place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - values_before, self._deepest - len(place)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, events: Iterator[Any], place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refuse(event, "a key must be a plain name")
            key = event.value
            if key in mapping:
                first = self._lines[(*place, key)]
                self.problems.append(
                    (line, f"{dotted((*place, key))}: this key is repeated (first on line {first}); keep one")
                )
            self._lines[(*place, key)] = line
            value = self._node(next(events), events, (*place, key))
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                for source in sources:
                    merged = source | merged
            else:
                mapping[key] = value
        return merged | mapping
