"""Time and memory to report on, export and plan from long run logs. Arguments: their sizes in MB."""

import json
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

from benchmarks.measure import TLMA_CTRL, run_process


def _run(folder: Path, label: str, *arguments: str) -> str:
    process = run_process([*TLMA_CTRL, *arguments], folder)
    assert process.exit_code == 0, process.output
    if label:
        print(f"  {label}: {process.seconds:.1f} s, {process.megabytes:.0f} MB")
    return process.output


def _lengthen(short: Path, long: Path, size_bytes: int) -> tuple[int, Fraction]:
    """Repeat a real log's records, without its last. Returns the number of moves and their exact travel."""
    header, *lines, _ = short.read_text().splitlines()
    records = [json.loads(line) for line in lines]
    travels_mm = [Fraction(record["travel_mm"]) for record in records if record["event"] == "moved"]
    laps = 0
    with long.open("w") as file:
        file.write(header + "\n")
        while file.tell() < size_bytes:
            offset_s, laps = laps * records[-1]["t"], laps + 1
            file.writelines(json.dumps(record | {"t": round(record["t"] + offset_s, 4)}) + "\n" for record in records)
    return laps * len(travels_mm), laps * sum(travels_mm, Fraction())


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for arguments in (["init"], ["plan"], ["execute", "--dry-run", "--log", "short.jsonl"]):
            _run(folder, "", *arguments)
        for megabytes in map(int, sys.argv[1:] or ["1", "50", "500"]):
            moves, travel_mm = _lengthen(folder / "short.jsonl", folder / "long.jsonl", megabytes * 10**6)
            print(f"{megabytes} MB, {moves} moves")
            result = json.loads(_run(folder, "report --csv", "report", "long.jsonl", "--csv", "moves.csv", "--json"))
            with (folder / "moves.csv").open() as table:
                assert sum(1 for _ in table) - 1 == sum(motor["moves"] for motor in result["motors"].values()) == moves
            error_mm = abs(float(Fraction(result["runs"][0]["travel_mm"]) - travel_mm))
            page_bytes = (folder / "long.html").stat().st_size
            print(f"  page: {page_bytes / 1e6:.1f} MB; travel: {float(travel_mm):.0f} mm, off by {error_mm:.1e} mm")
            _run(folder, "plan --from", "plan", "--from", "long.jsonl")


if __name__ == "__main__":
    main()
