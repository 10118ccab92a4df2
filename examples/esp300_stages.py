"""Newport ESP300 through PyMeasure, with its axes set to millimetres. See docs/python-stages.md."""
from pymeasure.instruments.newport import ESP300

class EspAxis:
    def __init__(self, axis):
        self.axis, self.homed = axis, False  # an ESP300 has no homed flag, so each program homes it
        if axis.units != "millimeter":
            raise ValueError(f"axis {axis.axis} counts in {axis.units}; set it to millimetres on the controller")
    def send(self, command):  # a refused command gets no reply; it only queues an error
        self.axis.controller.clear_errors()
        self.axis.write(command)
        if code := self.axis.controller.error:
            raise RuntimeError(f"the ESP300 refused {command} with error {code}; its manual lists the codes")
    def start_move(self, position_mm):
        self.send(f"PA{position_mm:.4f}")  # `axis.position = ...` would keep only six digits
    def start_homing(self):
        self.send("MO")
        self.send("OR4")  # to the negative limit; the default goes to the middle
        self.homed = True
    def stop(self):
        self.axis.write("ST")
    def status(self):  # a power cut or a following error turns the motor off
        return self.axis.position, not self.axis.motion_done, self.homed and self.axis.enabled

esp = ESP300("ASRL/dev/ttyUSB0::INSTR", baud_rate=19200, flow_control=2, write_termination="\r")
stages = {"s1": EspAxis(esp.x), "s2": EspAxis(esp.y)}
