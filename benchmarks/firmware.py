"""The reference firmware, measured in emulated cycles."""

from firmware_protocol.toolchain import build
from simulators.tlma.chip import CYCLES_PER_BYTE, CYCLES_PER_S
from tests.trials.firmware import braking_delay_s, under_load


def main() -> None:
    firmware = build(warnings_are_errors=True)
    stack_bytes = 0
    widths_us = dict.fromkeys(("high", "low", "setup"), 1e9)
    for axes in (1, 6, 8, 16):
        load = under_load(firmware.image, axes)
        probe = load.host.probe
        stack_bytes = max(stack_bytes, probe.deepest_stack)
        widths_us = {
            name: min(us, getattr(probe, f"shortest_{name}") * 1e6 / CYCLES_PER_S) for name, us in widths_us.items()
        }
        delay_s = max(braking_delay_s(firmware.image, axes, 0.00031 * i) for i in range(7))
        print(
            f"{axes:2} axes: {load.steps_per_s:6.0f} steps/s, "
            f"{load.replies}/{load.requests} requests answered, "
            f"interrupts masked for at most {probe.longest_masked / CYCLES_PER_BYTE:.2f} byte times, "
            f"braking after at most {delay_s * 1000:.2f} ms"
        )
    print("shortest, in µs:", {name: round(width, 2) for name, width in widths_us.items()})
    print(f"flash {len(firmware.image)} B, RAM {firmware.static_ram_bytes} B static + {stack_bytes} B of stack")


if __name__ == "__main__":
    main()
