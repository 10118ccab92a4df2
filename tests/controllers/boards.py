"""Small rigs whose simulated boards have options, and what was sent to them."""

from dataclasses import replace

from simulators.machine import Machine
from simulators.transport.virtual import VirtualClock, VirtualPort
from tests.support import Bed
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.simulation.machine import machine_spec


def bed_with(options, protocol="tlma", motors=None, wiring=None, **machine_options):
    bed = Bed(protocol, motors=motors, wiring=wiring)
    spec = machine_spec(bed.spec, bed.start)
    controllers = tuple(replace(each, options=options) for each in spec.controllers)
    bed.machine = Machine(replace(spec, controllers=controllers), **machine_options)
    bed.board = next(iter(bed.machine.boards.values()))
    return bed


def intercept(bed, dropped=lambda data: False):
    """Returns the list of all that the host writes to the first board from now on. `dropped` writes never arrive."""
    cable, written = bed.machine.cables[bed.board.spec.name], []
    write = cable.write

    def spy(data):
        written.append(data)
        if not dropped(data):
            write(data)

    cable.write = spy
    return written


def adapter_of(bed):
    """An adapter for the first board, without the driver."""
    controller = bed.spec.controllers[0]
    port, clock = VirtualPort(bed.machine, controller.name), VirtualClock(bed.machine)
    link = Link(controller.name, "the simulator", controller.baud, port, clock, StopRequests())
    return FAMILIES[controller.protocol].adapter(link, controller, bed.spec)


def interrupt_after(bed, delay_s):
    bed.machine.bank.after(delay_s, lambda: bed.session.stops.request("the test"))
