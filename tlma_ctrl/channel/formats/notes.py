"""What a reader has to tell about a file, beside its numbers."""

from dataclasses import dataclass, field

from tlma_ctrl.files.text import quoted


@dataclass
class Notes:
    warnings: list[str] = field(default_factory=list)
    carrier: str = ""  # what the file says of its frequency, if anything
    remarks: list[str] = field(default_factory=list)  # choices that the reader made
    left_out: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def shown(name: str) -> str:
    """Return a name from a file, quoted only if it would not print as it is."""
    return name if name.isprintable() and 0 < len(name) <= 60 else quoted(name)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def how_to_ignore(name: str) -> str:
    return f"add `ignore: [{name}]` to the channel section"
