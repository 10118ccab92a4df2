/* Axes: speed ramps, homing, jogs and faults. */
#ifndef TLMA_MOTION_H
#define TLMA_MOTION_H

#include "board.h"

#define PERIOD_MS 2
#define PERIOD_TICKS (TICK_HZ * PERIOD_MS / 1000)
#define NO_AXIS 255

typedef enum {
    FAULT_NONE,
    FAULT_WATCHDOG,
    FAULT_LIMIT,
    FAULT_STALL, /* step/direction drivers cannot tell, so this firmware never sets it */
    FAULT_NO_SWITCH,
    FAULT_EMERGENCY_STOP,
    FAULT_SWITCH_STUCK
} Fault;

typedef enum { AT_REST, MOVING, BRAKING, LEAVING_SWITCH, SEEKING_SWITCH, JOGGING, JOGGING_OFF_SWITCH } Activity;

typedef struct {
    uint8_t number, activity, fault;
    bool homed, inverted, outwards;
    uint8_t switch_periods; /* for how many periods in a row the switch has been in the awaited state */
    int32_t goal;           /* the position, once at rest */
    uint32_t speed_q8;      /* steps/s, times 256 */

    uint16_t top_speed, homing_speed, crawl_speed, switch_zone;
    uint32_t twice_acceleration, speed_step_q8, braking_steps, search_steps;
    int32_t max_position, drift;

    uint8_t below, above;
    int32_t step_pm, min_lead_um;
} Axis;

extern Axis axes[AXES];

void motion_reset(void);
void motion_set_ramp(Axis *axis, uint16_t top_speed, uint32_t acceleration);
int32_t motion_position(const Axis *axis);
bool motion_any(void);
void motion_move(Axis *axis, int32_t target);
void motion_home(Axis *axis, uint32_t max_steps, uint16_t release_steps);
void motion_jog(Axis *axis, bool outwards, uint32_t steps, uint16_t speed);
void motion_brake_all(void);
/* Latches the fault, halts the axis without a ramp and brakes the others. */
void motion_fail(Axis *axis, Fault fault);
/* Call every PERIOD_MS. */
void motion_update(void);

#endif
