#include "commands.h"

#include "bytes.h"

#define PM_PER_UM 1000000
#define MAX_JOG_PM 5000000000ULL

Result command_configure(Axis *axis, const uint8_t *arguments)
{
    uint32_t speed = get_u32(arguments), acceleration = get_u32(arguments + 4), homing_speed = get_u32(arguments + 8);
    int32_t max_position = get_i32(arguments + 12);
    uint8_t options = arguments[18];
    if (speed < 1 || speed > MAX_AXIS_RATE || homing_speed < 1 || homing_speed > MAX_AXIS_RATE || acceleration < 1 ||
        max_position < 0 || options > 1)
        return RESULT_BAD_VALUE;
    if (motion_any())
        return RESULT_BUSY;
    motion_set_ramp(axis, (uint16_t)speed, acceleration);
    axis->homing_speed = (uint16_t)homing_speed;
    axis->max_position = max_position;
    axis->switch_zone = get_u16(arguments + 16);
    axis->homed = axis->homed && axis->inverted == (options == 1);
    axis->inverted = options == 1;
    return RESULT_OK;
}

Result command_guard(Axis *axis, const uint8_t *arguments)
{
    uint8_t below = arguments[0];
    int32_t step_pm = get_i32(arguments + 1);
    if (below == axis->number || (below >= AXES && below != NO_AXIS))
        return RESULT_BAD_AXIS;
    if (step_pm == 0)
        return RESULT_BAD_VALUE;
    if (motion_any())
        return RESULT_BUSY;
    if (axis->below != NO_AXIS)
        axes[axis->below].above = NO_AXIS;
    if (below != NO_AXIS) {
        if (axes[below].above != NO_AXIS)
            axes[axes[below].above].below = NO_AXIS;
        axes[below].above = axis->number;
    }
    axis->below = below;
    axis->step_pm = step_pm;
    axis->min_lead_um = get_i32(arguments + 5);
    return RESULT_OK;
}

static Result check_ready(const Axis *axis, bool alone)
{
    for (uint8_t i = 0; i < AXES; i++)
        if (axes[i].fault != FAULT_NONE)
            return RESULT_FAULTED;
    if (alone ? motion_any() : axis->activity != AT_REST)
        return RESULT_BUSY;
    return axis->top_speed > 0 && axis->step_pm != 0 ? RESULT_OK : RESULT_NOT_CONFIGURED;
}

static bool far_enough(const Axis *lower, int32_t lower_steps, const Axis *upper, int32_t upper_steps)
{
    int64_t lead_pm = (int64_t)upper_steps * upper->step_pm - (int64_t)lower_steps * lower->step_pm;
    return lead_pm >= (int64_t)upper->min_lead_um * PM_PER_UM;
}

static uint32_t magnitude(int32_t value)
{
    return value < 0 ? 0 - (uint32_t)value : (uint32_t)value;
}

static uint64_t homing_pm_per_s(const Axis *axis)
{
    return (uint64_t)axis->homing_speed * magnitude(axis->step_pm);
}

static bool guard_allows(const Axis *axis, int32_t target, bool homing)
{
    bool rising = (!homing && target > axis->goal) == (axis->step_pm > 0);
    uint8_t ahead = rising ? axis->above : axis->below;
    if (ahead == NO_AXIS)
        return true;
    const Axis *other = &axes[ahead];
    if (other->step_pm == 0)
        return false;
    if (homing && (other->step_pm > 0) != (axis->step_pm > 0))
        return true;
    if (homing && other->activity == SEEKING_SWITCH)
        return homing_pm_per_s(other) >= homing_pm_per_s(axis);
    if (!other->homed)
        return false;
    int32_t now = motion_position(other);
    if (rising)
        return far_enough(axis, target, other, now) && far_enough(axis, target, other, other->goal);
    return far_enough(other, now, axis, target) && far_enough(other, other->goal, axis, target);
}

static Result check_way(const Axis *axis, int32_t target, bool homing)
{
    if (!guard_allows(axis, target, homing))
        return RESULT_TOO_CLOSE;
    uint32_t total = homing ? axis->homing_speed : axis->top_speed;
    for (const Axis *other = axes; other < axes + AXES; other++)
        if (other->activity != AT_REST)
            total += other->activity == MOVING || other->activity == BRAKING ? other->top_speed : other->homing_speed;
    return total > MAX_TOTAL_RATE ? RESULT_TOO_FAST : RESULT_OK;
}

Result command_move(Axis *axis, const uint8_t *arguments)
{
    int32_t target = get_i32(arguments);
    Result result = check_ready(axis, false);
    if (result != RESULT_OK)
        return result;
    if (!axis->homed)
        return RESULT_NOT_HOMED;
    if (target < 0 || target > axis->max_position)
        return RESULT_OUT_OF_RANGE;
    if (target != axis->goal && (result = check_way(axis, target, false)) == RESULT_OK)
        motion_move(axis, target);
    return result;
}

Result command_home(Axis *axis, const uint8_t *arguments)
{
    Result result = check_ready(axis, false);
    if (result == RESULT_OK && (result = check_way(axis, 0, true)) == RESULT_OK)
        motion_home(axis, get_u32(arguments), get_u16(arguments + 4));
    return result;
}

Result command_jog(Axis *axis, const uint8_t *arguments)
{
    int32_t steps = get_i32(arguments);
    uint32_t speed = get_u32(arguments + 4), count = magnitude(steps);
    if (speed < 1 || speed > (axis->homing_speed > 0 ? axis->homing_speed : MAX_AXIS_RATE))
        return RESULT_BAD_VALUE;
    Result result = check_ready(axis, true);
    if (result != RESULT_OK)
        return result;
    if (count > 0 && (uint64_t)(count - 1) * magnitude(axis->step_pm) >= MAX_JOG_PM)
        return RESULT_OUT_OF_RANGE;
    motion_jog(axis, steps > 0, count, (uint16_t)speed);
    return RESULT_OK;
}

Result command_set_id(const uint8_t *id)
{
    uint8_t set_in_any = 0, set_in_all = 0xFF;
    for (uint8_t i = 0; i < ID_BYTES; i++) {
        set_in_any |= id[i];
        set_in_all &= id[i];
    }
    if (set_in_any == 0 || set_in_all == 0xFF)
        return RESULT_BAD_VALUE;
    if (motion_any())
        return RESULT_BUSY;
    board_store_id(id);
    return RESULT_OK;
}

Result command_clear(void)
{
    if (board_emergency_stop())
        return RESULT_FAULTED;
    if (motion_any())
        return RESULT_BUSY;
    for (uint8_t i = 0; i < AXES; i++)
        axes[i].fault = FAULT_NONE;
    return RESULT_OK;
}
