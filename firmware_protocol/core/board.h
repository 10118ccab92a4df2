/* What the portable core asks of a board, and what it offers one. Bit i of a mask is axis i. */
#ifndef TLMA_BOARD_H
#define TLMA_BOARD_H

#include <stdbool.h>
#include <stdint.h>

#define AXES 16
#define ID_BYTES 8
#define TICK_HZ 12500UL
#define MAX_AXIS_RATE 12000UL
/* benchmarks/firmware.py checks that an ATmega2560 at 16 MHz keeps this up over any number of axes. */
#define MAX_TOTAL_RATE 64000UL

/* The board provides these. */
void board_send(const uint8_t *bytes, uint8_t count); /* all of them or none; never waits */
void board_set_directions(uint16_t outwards);
uint16_t board_closed_switches(void);
bool board_emergency_stop(void);
void board_load_id(uint8_t *id); /* all zeros if none was ever stored */
void board_store_id(const uint8_t *id); /* to outlast a loss of power; may wait, as nothing moves meanwhile */
uint32_t board_load_fingerprint(void); /* 0 if none was ever stored */
void board_store_fingerprint(uint32_t fingerprint); /* kept like the id */
void board_hold_ticks(void);
void board_resume_ticks(void);

/* The board calls these from its main loop. */
void controller_start(uint16_t boot_id);
void controller_receive(uint8_t byte);
void controller_poll(void);

/* The board calls this TICK_HZ times a second, and pulses the step pins that it returns. */
uint16_t stepper_tick(uint16_t closed_switches);

#endif
