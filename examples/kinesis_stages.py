"""Thorlabs Kinesis through pylablib, which counts in metres. See docs/python-stages.md."""
from pylablib.devices.Thorlabs import KinesisMotor

class Kinesis:
    def __init__(self, port, model="MTS50-Z8"):
        self.motor = KinesisMotor(port, scale=model)
        self.motor.setup_gen_move(backlash_distance=0)  # its own correction runs past the target
        self.serial_number = self.motor.get_device_info().serial_no
    def start_move(self, position_mm):
        self.motor.move_to(position_mm / 1000)
    def start_homing(self):
        self.motor.home(sync=False, force=True)
    def stop(self):
        self.motor.stop(sync=False)
    def status(self):
        moving = self.motor.is_moving() or self.motor.is_homing()
        return self.motor.get_position() * 1000, moving, self.motor.is_homed()

stages = {"s1": Kinesis("/dev/ttyUSB0"), "s2": Kinesis("/dev/ttyUSB1")}
