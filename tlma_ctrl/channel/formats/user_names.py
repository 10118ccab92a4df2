"""Which spellings are one user, and which users are slips of the keyboard."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tlma_ctrl.channel.base import Indices
from tlma_ctrl.files.text import quoted

COMMENT_MARKS = ("#", "%", "!", "//")
# Invisible marks, and the full-width letters and digits of East Asian keyboards.
AS_TYPED = {0x200B: None, 0xFEFF: None} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_SUMMARY_ROW = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average")
# Marks between digits, as in 1.2 and 12, and signs, as in -1 and A-, do tell users apart.
_STRAY_MARKS = re.compile(r"(?<!\d)[._,;:\"`]|[._,;:\"`](?!\d)|(?<=[^\W\d])-(?=\w)")


def user_name(text: str) -> str:
    """Return a user's name in one spelling, so that `1`, `1.0` and `1.000e+00` are the same."""
    name = " ".join(unicodedata.normalize("NFC", text).translate(AS_TYPED).split())
    if re.fullmatch(r"\+?\d{1,9}([.,]0*)?|\d[.,]\d*[eE]\+?0?\d", name, re.ASCII):
        number = float(name.replace(",", "."))
        return str(int(number)) if number.is_integer() else name
    return name


def is_blank(name: str) -> bool:
    return name.lower() in ("", "nan", "n/a", "na", "#n/a", "null", "none")


def _folded(name: str) -> str:
    return _STRAY_MARKS.sub("", name.casefold().replace(" ", ""))


def twin_problem(name: str, others: Iterable[str]) -> str | None:
    folded = _folded(name)
    for other in others:
        if other != name and _folded(other) == folded:
            return f"{quoted(name)} and {quoted(other)} differ only in case or spacing, or by a mark; spell them alike"
    return None


def name_problem(name: str, others: Iterable[str]) -> str | None:
    """Return what is wrong with a name in a table's `user` column."""
    if is_blank(name):
        return "the cell is empty; name the user in every row"
    if name.startswith(COMMENT_MARKS):
        return f"{quoted(name)} may be a name or a row commented out; rename or delete it"
    if _SUMMARY_ROW.fullmatch(name.lower()):
        return f"{quoted(name)} looks like a summary row; delete it"
    return twin_problem(name, others)


def _is_slip(name: str, meant: str, names: Sequence[str]) -> bool:
    """Tell whether one name is a typing slip of another. The next of a series, such as ue9 and ue10, is none."""
    number = re.fullmatch(r"(.*?)([0-9]{1,9})", name)
    if number and any(f"{number[1]}{int(number[2]) + step:0{len(number[2])}}" in names for step in (-1, 1)):
        return False
    if number and f"{number[1]}{int(number[2]) - 1}" in names:
        return False
    if len(meant) > 2 and meant in name:
        return True
    if len(name) != len(meant):
        short, long = sorted((name, meant), key=len)
        return len(long) == len(short) + 1 and any(long[:i] + long[i + 1 :] == short for i in range(len(long)))
    wrong = [i for i, (one, other) in enumerate(zip(name, meant, strict=True)) if one != other]
    if len(wrong) == 1:
        one, other = name[wrong[0]], meant[wrong[0]]
        if one.isdigit() or other.isdigit():
            return one.isdigit() != other.isdigit()
        return len(name) > 2 and name[wrong[0] - 1].isalpha() and abs(ord(one) - ord(other)) > 1
    return len(wrong) == 2 and wrong[1] == wrong[0] + 1 and sorted(name) == sorted(meant)


def likely_slips(names: Sequence[str], user_of_row: Indices) -> Iterator[tuple[int, str]]:
    """Yield each row that is its user's only one and seems to belong to another user, with that user."""
    counts = np.bincount(user_of_row, minlength=len(names))
    lone = np.flatnonzero(counts == 1)
    for user in lone.tolist():
        row = int((user_of_row == user).argmax())
        meant = [name for name, n in zip(names, counts, strict=True) if n > 1 and _is_slip(names[user], name, names)]
        # In a table that is otherwise sorted by user, a row that splits one user's block.
        is_inside = 0 < row < len(user_of_row) - 1 and user_of_row[row - 1] == user_of_row[row + 1]
        if is_inside and len(lone) == 1 and np.count_nonzero(np.diff(user_of_row)) == len(names) > 2:
            meant.append(names[user_of_row[row - 1]])
        if meant:
            yield row, meant[0]
