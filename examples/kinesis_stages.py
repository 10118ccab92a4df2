"""Thorlabs Kinesis through pylablib. See docs/python-stages.md."""
from pylablib.devices.Thorlabs import KinesisMotor

# By controller and stage, from Thorlabs' APT protocol manual. pylablib's own figure for this pair is 0.7 % less.
COUNTS_PER_MM = {("KDC101", "MTS50-Z8"): 34554.96}
FAULTS = {"motion_error", "instr_error", "interlock", "overtemp", "encoder_fault", "overcurrent"}

class Kinesis:
    def __init__(self, port, stage="MTS50-Z8"):
        self.motor = KinesisMotor(port, scale="step")
        self.serial_number, controller = self.motor.get_device_info()[:2]
        if (controller, stage) not in COUNTS_PER_MM:
            raise ValueError(f"add {(controller, stage)} to COUNTS_PER_MM, and check a short move with a ruler")
        self.counts_per_mm = COUNTS_PER_MM[controller, stage]
        self.motor.setup_gen_move(backlash_distance=0)  # its own correction runs past the target
    def start_move(self, position_mm):
        self.motor.move_to(round(position_mm * self.counts_per_mm))
    def start_homing(self):
        self.motor.home(sync=False, force=True)
    def stop(self):
        self.motor.stop(sync=False)
    def status(self):
        if faults := FAULTS.intersection(self.motor.get_status()):
            raise RuntimeError(f"the controller reports {', '.join(sorted(faults))}")
        moving = self.motor.is_moving() or self.motor.is_homing()
        return self.motor.get_position() / self.counts_per_mm, moving, self.motor.is_homed()

stages = {"s1": Kinesis("/dev/ttyUSB0"), "s2": Kinesis("/dev/ttyUSB1")}
