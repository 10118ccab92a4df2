"""The commands that look without moving anything."""

from typing import TYPE_CHECKING, Any

from tlma_ctrl.cli.options import Json, Ports, RigFile, WireLogFile
from tlma_ctrl.cli.output import reporting
from tlma_ctrl.errors import HardwareError, InputError, TlmaError

if TYPE_CHECKING:
    from tlma_ctrl.controllers.adapter import Reading
    from tlma_ctrl.driver.session import Session
    from tlma_ctrl.hardware.spec import Axis, Controller


def _axis_state(axis: "Axis", reading: "Reading") -> dict[str, Any]:
    position_mm = axis.position_mm(reading.steps) if reading.homed else None
    return {"position_mm": position_mm, "homed": reading.homed, "fault": reading.fault, "home_mm": axis.home_mm}


def _axis_line(axis: "Axis", state: dict[str, Any]) -> str:
    where = f"{state['position_mm']:10.4f} mm" if state["homed"] else "    not homed"
    play = f"  (or up to {axis.backlash_mm:g} mm nearer home: backlash)" if state["homed"] and axis.backlash_mm else ""
    return f"  {axis.name:<8}{where}{play}" + (f"  {state['fault']}" if state["fault"] else "")


def status(rig_file: RigFile = None, ports: Ports = None, wire_log: WireLogFile = None, as_json: Json = False) -> None:
    """Show where each axis is."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.connect import serial_wiring
        from tlma_ctrl.api.rig_files import find_hardware
        from tlma_ctrl.cli.rail_view import draw_rail
        from tlma_ctrl.driver.rig import HOW_TO_HOME
        from tlma_ctrl.driver.session import Session

        spec, _ = find_hardware(rig_file)
        session = Session(spec, serial_wiring(spec, ports), wire_log)
        with session.open() as rig:
            state, layout = rig.state, session.positions.layout()
        axes = {axis.name: _axis_state(axis, session.readings[axis.name]) for axis in spec.axes}
        out.data |= {"state": state, "homed": layout is not None, "layout": layout and layout.to_json(), "axes": axes}
        out.say(draw_rail(spec, {name: each["position_mm"] for name, each in axes.items()}))
        out.say("\n".join(_axis_line(axis, axes[axis.name]) for axis in spec.axes))
        out.say("Homed and ready" if layout else f"Not homed; {HOW_TO_HOME}")


def _check_one(session: "Session", controller: "Controller", cycles: list[Any]) -> dict[str, Any]:
    from tlma_ctrl.driver.fleet import Fleet

    found: dict[str, Any] = {"protocol": controller.protocol, "identity": None, "problems": [], "notes": [], "axes": {}}
    try:
        with session.adapters((controller,)) as adapters:
            adapter = adapters[controller.name]
            found |= vars(adapter.connect())
            if not found["problems"]:
                readings = Fleet(adapters).read(list(adapter.axes.values()))
                found["axes"] = {name: _axis_state(axis, readings[name]) for name, axis in adapter.axes.items()}
                cycles += adapter.homing_cycles()
    except TlmaError as error:
        found |= {"problems": [str(error)], "unreachable": isinstance(error, HardwareError)}
    return found


def check(rig_file: RigFile = None, ports: Ports = None, wire_log: WireLogFile = None, as_json: Json = False) -> None:
    """Compare each controller with the config, without moving anything."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.connect import serial_wiring
        from tlma_ctrl.api.rig_files import find_hardware
        from tlma_ctrl.driver.session import Session
        from tlma_ctrl.planner.homing import order_homing

        spec, _ = find_hardware(rig_file)
        wiring = serial_wiring(spec, ports)
        session, cycles = Session(spec, wiring, wire_log), list[Any]()
        out.data["controllers"] = results = {each.name: _check_one(session, each, cycles) for each in spec.controllers}
        for name, found in results.items():
            out.say(f"{name} on {wiring.labels[name]}: {found['identity'] or 'not identified'}")
            for axis_name, state in found["axes"].items():
                out.say(f"{_axis_line(spec.by_name[axis_name], state)}  [home is at {state['home_mm']:.4f} mm]")
            for text in found["notes"]:
                out.say(f"  note: {text}")
        if problems := [f"{name}: {problem}" for name, found in results.items() for problem in found["problems"]]:
            raise (HardwareError if any(found.get("unreachable") for found in results.values()) else InputError)(
                "\n".join(problems)
            )
        order_homing(spec, cycles)
        out.data["homed"] = all(state["homed"] for found in results.values() for state in found["axes"].values())
        out.say(
            "Every controller agrees with the config" + ("" if out.data["homed"] else "; run `tlma-ctrl home` next")
        )


def ports(as_json: Json = False) -> None:
    """List serial devices."""
    with reporting(as_json) as out:
        from tlma_ctrl.controllers.serial_port import USB_PREFIX, list_ports

        out.data["ports"] = found = list_ports()
        for each in found:
            stable = f"  (in a config: {USB_PREFIX}{each['usb_serial']})" if each["usb_serial"] else ""
            out.say(f"{each['device']}  {each['description']}{stable}")
        if not found:
            out.say("No serial devices were found")
