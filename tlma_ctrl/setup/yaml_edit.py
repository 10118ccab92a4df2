"""Changes single values in YAML text. ruamel.yaml says where each stands, and every other character stays.

Loading and dumping the whole file would respace it, and move comments from one section to another.
"""

import copy
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from tlma_ctrl.errors import InputError

Keys = tuple[str, ...]
_MERGE_KEY = "<<"


@dataclass
class _Node:
    start: int
    end: int
    value: Any  # text, lists and dicts, with aliases and merges resolved
    in_braces: bool = False
    entries: dict[str, tuple["_Node", "_Node"]] = field(default_factory=dict)  # the keys written here, and values


class _Document:
    def __init__(self, text: str) -> None:
        self.aliases: list[_Node] = []
        self._anchors: dict[str, Any] = {}
        # The config's reader lets these pass as spaces.
        self._events: Iterator[Any] = iter(YAML(typ="safe", pure=True).parse(re.sub("[\t\u00a0]", " ", text)))
        self.root = self._node(next(each for each in self._events if isinstance(each, events.MappingStartEvent)))

    def _node(self, event: Any) -> _Node:
        node = _Node(event.start_mark.index, event.end_mark.index, None)
        if isinstance(event, events.AliasEvent):
            node.value = copy.deepcopy(self._anchors[event.anchor])
            self.aliases.append(node)
            return node
        if isinstance(event, events.ScalarEvent):
            node.value = event.value
        else:
            self._fill(node, event)
        if event.anchor:
            self._anchors[event.anchor] = node.value
        return node

    def _fill(self, node: _Node, opening: Any) -> None:
        items = []
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            items.append(self._node(event))
        node.in_braces = bool(opening.flow_style)
        node.end = event.end_mark.index if node.in_braces else items[-1].end
        if isinstance(opening, events.SequenceStartEvent):
            node.value = [item.value for item in items]
            return
        node.entries = {key.value: (key, value) for key, value in zip(items[::2], items[1::2], strict=True)}
        node.value = {name: value.value for name, (_, value) in node.entries.items()}
        merged = node.value.pop(_MERGE_KEY, [])
        for source in merged if isinstance(merged, list) else [merged]:
            node.value = source | node.value


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(key)}: {_written(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_written, value)) + "]"
    is_plain = re.fullmatch(r"-?[\w./]([\w./^ -]*[\w./])?", value, re.ASCII) and value.lower() != "null"
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)


def _block(key: str, value: Any, indent: str) -> str:
    """Return a value as YAML. A section gets a line for each entry; what lies deeper stays on that line."""
    if indent or not isinstance(value, dict):
        return f"\n{indent}{_written(key)}: {_written(value)}"
    return f"\n{_written(key)}:" + "".join(_block(name, each, "  ") for name, each in value.items())


class YamlText:
    def __init__(self, text: str) -> None:
        self._adopt(text)

    def _adopt(self, text: str) -> None:
        self._document, self.text = _Document(text), text

    def get(self, *keys: str) -> Any:
        value = self._document.root.value
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return copy.deepcopy(value)

    def set(self, keys: Keys, value: Any) -> None:
        """Set a key.

        `value` is text, or lists and dicts of it. None removes the key, and its mapping if that is left empty.
        """
        old, holder = self.get(*keys), self.get(*keys[:-1])
        if value == old:
            return
        if value is None and len(holder) == 1:
            self.set(keys[:-1], None)
        elif isinstance(value, dict) and isinstance(old, dict):
            for key in {**value, **old}:
                self.set((*keys, key), value.get(key))
        elif not isinstance(holder, dict):
            self.set(keys[:-1], {keys[-1]: value})
        else:
            self._change(keys, value)

    def rename(self, keys: Keys, name: str) -> None:
        """Give the key another name, in its place."""
        holder, depth = self._deepest(keys[:-1])
        if depth == len(keys) - 1 and keys[-1] in holder.entries:
            key = holder.entries[keys[-1]][0]
            self._adopt(self._spliced(key.start, key.end, name))
        else:
            self.set((*keys[:-1], name), self.get(*keys))
            self.set(keys, None)

    def _change(self, keys: Keys, value: Any) -> None:
        wanted = holder = self.get()
        for key in keys[:-1]:
            holder = holder[key]
        holder[keys[-1]] = value
        if value is None:
            del holder[keys[-1]]
        if self._try(keys, wanted):
            return
        # An alias would carry the change to other places, or the key comes from a merge.
        for alias in reversed(self._document.aliases):
            self.text = self._spliced(alias.start, alias.end, _written(alias.value))
        self._adopt(self.text)
        if not (self._try(keys, wanted) or (len(keys) > 1 and self._try(keys[:-1], wanted))):
            how = "remove it" if value is None else f"set it to {_written(value)}"
            raise InputError(f"{'.'.join(keys)} is written in a way that set-up cannot change; {how} yourself")

    def _try(self, keys: Keys, wanted: dict[str, Any]) -> bool:
        """Keep an edit only if the whole text then reads as `wanted`."""
        holder, depth = self._deepest(keys[:-1])
        value: Any = wanted
        for key in keys[: depth + 1]:
            value = value.get(key)
        text = self._edited(holder, keys[depth], value)
        try:
            document = _Document(text)
        except (YAMLError, KeyError):  # the latter: an alias has lost its anchor
            return False
        if document.root.value != wanted:
            return False
        self._document, self.text = document, text
        return True

    def _deepest(self, keys: Keys) -> tuple[_Node, int]:
        """Return the last mapping on the way to `keys` that has entries of its own, and how many keys lead to it."""
        node = self._document.root
        for depth, key in enumerate(keys):
            if key not in node.entries or not node.entries[key][1].entries:
                return node, depth
            node = node.entries[key][1]
        return node, len(keys)

    def _spliced(self, start: int, end: int, text: str) -> str:
        return self.text[:start] + text + self.text[end:]

    def _line_start(self, index: int) -> int:
        return self.text.rfind("\n", 0, index) + 1

    def _line_end(self, index: int) -> int:
        return (self.text + "\n").index("\n", index)

    def _edited(self, holder: _Node, name: str, value: Any) -> str:
        if name not in holder.entries:
            return self.text if value is None else self._added(holder, name, value)
        key, old = holder.entries[name]
        if value is None:
            return self._cut(key, old) if holder.in_braces else self._commented_out(key, old)
        if old.start == old.end or "\n" in self.text[key.end : old.start]:
            after_colon = self.text.index(":", key.end) + 1
            comments = "".join(re.findall(r"\s+#.*", self.text[after_colon : old.end]))
            end = after_colon if old.start == old.end else old.end
            return self._spliced(after_colon, end, f" {_written(value)}{comments if end > after_colon else ''}")
        # A comment that follows keeps its column where there is room.
        gap = re.match(r" {2,}(?=#)", self.text[old.end :])
        if gap:
            width = old.end - old.start + gap.end() - 2
            return self._spliced(old.start, old.end + gap.end(), _written(value).ljust(width) + "  ")
        return self._spliced(old.start, old.end, _written(value))

    def _added(self, holder: _Node, name: str, value: Any) -> str:
        key, last = list(holder.entries.values())[-1]
        if holder.in_braces:
            return self._spliced(last.end, last.end, f", {_written(name)}: {_written(value)}")
        end = self._line_end(key.end if last.start == last.end else last.end)
        if holder is self._document.root and re.fullmatch(r"(\s*#.*)*\s*", self.text[end:]):
            end = len(self.text.rstrip())  # below the comments that close the file
        return self._spliced(end, end, _block(name, value, " " * (key.start - self._line_start(key.start))))

    def _cut(self, key: _Node, value: _Node) -> str:
        if comma := re.match(r" *, *", self.text[value.end :]):
            return self._spliced(key.start, value.end + comma.end(), "")
        return self._spliced(len(re.sub(r", *\Z", "", self.text[: key.start])), value.end, "")

    def _commented_out(self, key: _Node, value: _Node) -> str:
        start, end = self._line_start(key.start), self._line_end(key.end if value.start == value.end else value.end)
        return self._spliced(
            start, end, re.sub(rf"(?m)^( {{0,{key.start - start}}})(?=.)", r"\1# ", self.text[start:end])
        )
