"""Newport ESP300 through PyMeasure, with its axes set to millimetres. See docs/python-stages.md."""
from pymeasure.instruments.newport import ESP300

class EspAxis:
    def __init__(self, axis):
        self.axis, self.homed = axis, False  # an ESP300 has no homed flag, so each program homes it
    def start_move(self, position_mm):
        self.axis.write(f"PA{position_mm:.4f}")  # `axis.position = ...` would keep only six digits
    def start_homing(self):
        self.axis.enable()
        self.axis.home(4)  # to the negative limit; the default goes to the middle
        self.homed = True
    def stop(self):
        self.axis.write("ST")
    def status(self):  # a power cut or a following error turns the motor off
        return self.axis.position, not self.axis.motion_done, self.homed and self.axis.enabled

esp = ESP300("ASRL/dev/ttyUSB0::INSTR", baud_rate=19200, flow_control=2, write_termination="\r")
stages = {"s1": EspAxis(esp.x), "s2": EspAxis(esp.y)}
