#include "motion.h"

#include "stepper.h"

#define MAX_ACCELERATION 4000000UL /* reaches any speed within two periods */
#define MAX_SEARCH_STEPS 0x7FFFFFFFUL
#define DEBOUNCE_PERIODS 2
#define HOMING_DEBOUNCE_PERIODS 10 /* longer, since a false home is worse than a false fault */

Axis axes[AXES];
static uint16_t direction_pins;

void motion_reset(void)
{
    stepper_reset();
    direction_pins = 0;
    for (uint8_t i = 0; i < AXES; i++)
        axes[i] = (Axis){.number = i, .below = NO_AXIS, .above = NO_AXIS};
}

static uint16_t square_root(uint32_t value)
{
    uint16_t root = 0;
    for (uint16_t bit = 0x8000; bit > 0; bit >>= 1)
        if ((uint32_t)(root | bit) * (root | bit) <= value)
            root |= bit;
    return root;
}

void motion_set_ramp(Axis *axis, uint16_t top_speed, uint32_t acceleration)
{
    if (acceleration > MAX_ACCELERATION)
        acceleration = MAX_ACCELERATION;
    /* The speed that one step of ramp gives. A motor starts and stops at it, so no ramp has a slow tail. */
    uint16_t crawl_speed = square_root(2 * acceleration);
    axis->top_speed = top_speed;
    axis->crawl_speed = crawl_speed < top_speed ? crawl_speed : top_speed;
    axis->twice_acceleration = 2 * acceleration;
    axis->speed_step_q8 = (acceleration * 256 * PERIOD_MS + 999) / 1000;
    axis->braking_steps = (uint32_t)top_speed * top_speed / axis->twice_acceleration;
}

/* An un-homed count may wrap, so the arithmetic is unsigned. */
static int32_t shifted(int32_t position, bool outwards, uint32_t steps)
{
    return (int32_t)(outwards ? (uint32_t)position + steps : (uint32_t)position - steps);
}

int32_t motion_position(const Axis *axis)
{
    if (axis->activity == AT_REST)
        return axis->goal;
    return shifted(axis->goal, !axis->outwards, stepper_steps_left(axis->number));
}

bool motion_any(void)
{
    for (uint8_t i = 0; i < AXES; i++)
        if (axes[i].activity != AT_REST)
            return true;
    return false;
}

static bool switch_closed(const Axis *axis)
{
    return board_closed_switches() >> axis->number & 1;
}

static void begin(Axis *axis, Activity activity, bool outwards, uint32_t steps, uint16_t speed)
{
    static const uint8_t rules[] = {
        [MOVING] = IGNORE_SWITCH,       [LEAVING_SWITCH] = PAUSE_WHILE_OPEN,  [SEEKING_SWITCH] = PAUSE_WHILE_CLOSED,
        [JOGGING] = PAUSE_WHILE_CLOSED, [JOGGING_OFF_SWITCH] = IGNORE_SWITCH,
    };
    uint16_t bit = (uint16_t)(1U << axis->number);
    /* The first pulse is at least a whole tick away, which covers every driver's direction set-up time. */
    direction_pins = (uint16_t)(outwards != axis->inverted ? direction_pins | bit : direction_pins & ~bit);
    board_set_directions(direction_pins);
    axis->activity = activity;
    axis->outwards = outwards;
    axis->switch_periods = 0;
    axis->goal = shifted(axis->goal, outwards, steps);
    axis->speed_q8 = (uint32_t)speed << 8;
    stepper_start(axis->number, steps, (SwitchRule)rules[activity]);
    stepper_set_rate(axis->number, speed);
}

static void halt(Axis *axis)
{
    if (axis->activity != AT_REST)
        axis->goal = shifted(axis->goal, !axis->outwards, stepper_stop(axis->number));
    axis->activity = AT_REST;
}

void motion_move(Axis *axis, int32_t target)
{
    bool outwards = target > axis->goal;
    begin(axis, MOVING, outwards, (uint32_t)(outwards ? target - axis->goal : axis->goal - target), axis->crawl_speed);
}

void motion_home(Axis *axis, uint32_t max_steps, uint16_t release_steps)
{
    axis->homed = false;
    axis->search_steps = max_steps < MAX_SEARCH_STEPS ? max_steps : MAX_SEARCH_STEPS;
    if (release_steps > 0 && switch_closed(axis))
        begin(axis, LEAVING_SWITCH, true, release_steps, axis->homing_speed);
    else
        begin(axis, SEEKING_SWITCH, false, axis->search_steps, axis->homing_speed);
}

void motion_jog(Axis *axis, bool outwards, uint32_t steps, uint16_t speed)
{
    axis->homed = false;
    begin(axis, outwards && switch_closed(axis) ? JOGGING_OFF_SWITCH : JOGGING, outwards, steps, speed);
}

static void change_speed(Axis *axis, bool slower)
{
    uint32_t least = (uint32_t)axis->crawl_speed << 8, most = (uint32_t)axis->top_speed << 8;
    uint32_t speed = axis->speed_q8, step = axis->speed_step_q8;
    if (slower)
        speed = speed > least + step ? speed - step : least;
    else
        speed = speed + step < most ? speed + step : most;
    if (speed != axis->speed_q8) {
        axis->speed_q8 = speed;
        stepper_set_rate(axis->number, (uint16_t)(speed >> 8));
    } else if (axis->activity == BRAKING) {
        halt(axis);
    }
}

void motion_brake_all(void)
{
    for (Axis *axis = axes; axis < axes + AXES; axis++) {
        if (axis->activity == MOVING) {
            axis->activity = BRAKING;
            change_speed(axis, true);
        } else if (axis->activity != BRAKING) {
            halt(axis);
        }
    }
}

void motion_fail(Axis *axis, Fault fault)
{
    if (axis->fault == FAULT_NONE)
        axis->fault = fault;
    axis->homed = false;
    halt(axis);
    motion_brake_all();
}

static void update_move(Axis *axis, uint32_t left, bool closed)
{
    bool at_limit = closed && shifted(axis->goal, !axis->outwards, left) > (int32_t)axis->switch_zone;
    axis->switch_periods = at_limit ? (uint8_t)(axis->switch_periods + 1) : 0;
    if (axis->switch_periods >= DEBOUNCE_PERIODS) {
        motion_fail(axis, FAULT_LIMIT);
    } else if (left == 0) {
        halt(axis);
    } else {
        /* Judge the distance as it will be after one more period, which is about speed / 512 steps. */
        uint16_t speed = (uint16_t)(axis->speed_q8 >> 8), ahead = speed >> 9;
        left = left > ahead ? left - ahead : 0;
        change_speed(axis, axis->activity == BRAKING ||
                               (left <= axis->braking_steps && (uint32_t)speed * speed >= axis->twice_acceleration * left));
    }
}

/* The tick pauses on the very step at which the switch changes. If that was a glitch, it simply goes on. */
static void update_homing(Axis *axis, uint32_t left)
{
    /* Read after `left`, so that a last step onto the switch is not missed. */
    bool closed = switch_closed(axis);
    bool seeking = axis->activity == SEEKING_SWITCH;
    axis->switch_periods = closed == seeking ? (uint8_t)(axis->switch_periods + 1) : 0;
    if (axis->switch_periods == 0 && left == 0) {
        motion_fail(axis, seeking ? FAULT_NO_SWITCH : FAULT_SWITCH_STUCK);
    } else if (axis->switch_periods >= HOMING_DEBOUNCE_PERIODS) {
        halt(axis);
        if (seeking) {
            axis->drift = axis->goal;
            axis->goal = 0;
            axis->homed = true;
        } else {
            begin(axis, SEEKING_SWITCH, false, axis->search_steps, axis->homing_speed);
        }
    }
}

static void update_jog(Axis *axis, uint32_t left, bool closed)
{
    axis->switch_periods = closed && axis->activity == JOGGING ? (uint8_t)(axis->switch_periods + 1) : 0;
    if (left == 0 || axis->switch_periods >= DEBOUNCE_PERIODS)
        halt(axis);
}

void motion_update(void)
{
    uint16_t closed = board_closed_switches();
    for (Axis *axis = axes; axis < axes + AXES; axis++, closed >>= 1) {
        if (axis->activity == MOVING || axis->activity == BRAKING)
            update_move(axis, stepper_steps_left(axis->number), closed & 1);
        else if (axis->activity == JOGGING || axis->activity == JOGGING_OFF_SWITCH)
            update_jog(axis, stepper_steps_left(axis->number), closed & 1);
        else if (axis->activity != AT_REST)
            update_homing(axis, stepper_steps_left(axis->number));
    }
}
