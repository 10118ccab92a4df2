/* The ATmega2560 layer, for an Arduino Mega at 16 MHz. */
#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <string.h>
#include <util/delay.h>

#include "board.h"
#include "pins.h"

#define JOIN(prefix, letter) prefix##letter
#define OUT(port) JOIN(PORT, port)
#define IN(port) JOIN(PIN, port)
#define MODE(port) JOIN(DDR, port)

#define BAUD 115200UL
#define PULSE_US 2.5 /* the DRV8825 is the slowest driver, and needs 1.9 */

/* The EEPROM, which flashing through the bootloader leaves alone. The mark tells an id from what another program left. */
#define BOOT_ID_ADDRESS ((uint16_t *)0)
#define ID_MARK_ADDRESS ((uint32_t *)2)
#define ID_ADDRESS ((void *)6)
#define FINGERPRINT_ADDRESS ((uint32_t *)14)
#define ID_MARK 0x414D4C54UL /* "TLMA" */

/* Rings of 256 bytes, so that 8-bit indices wrap by themselves. */
static volatile uint8_t received[256], received_in, received_out;
static volatile uint8_t sending[256], sending_in, sending_out;
static volatile bool emergency_seen;

ISR(USART0_RX_vect)
{
    uint8_t byte = UDR0, at = received_in;
    if ((uint8_t)(at + 1) != received_out) {
        received[at] = byte;
        received_in = (uint8_t)(at + 1);
    }
}

ISR(USART0_UDRE_vect)
{
    if (sending_out != sending_in)
        UDR0 = sending[sending_out++];
    else
        UCSR0B &= (uint8_t)~_BV(UDRIE0);
}

static inline uint16_t closed_switches(void)
{
    return (uint16_t)~(IN(SWITCH_PORT_0) | (uint16_t)IN(SWITCH_PORT_1) << 8);
}

ISR(TIMER1_COMPA_vect)
{
    /* The emergency stop ends the pulses here, without waiting for the main loop. */
    if (IN(EMERGENCY_PORT) & _BV(EMERGENCY_BIT))
        emergency_seen = true;
    uint16_t pulses = stepper_tick(closed_switches());
    if (pulses && !emergency_seen) {
        OUT(STEP_PORT_0) = (uint8_t)pulses;
        OUT(STEP_PORT_1) = (uint8_t)(pulses >> 8);
        _delay_us(PULSE_US);
        OUT(STEP_PORT_0) = 0;
        OUT(STEP_PORT_1) = 0;
    }
}

void board_send(const uint8_t *bytes, uint8_t count)
{
    uint8_t at = sending_in;
    if ((uint8_t)(sending_out - at - 1) < count)
        return;
    while (count--)
        sending[at++] = *bytes++;
    sending_in = at;
    UCSR0B |= _BV(UDRIE0);
}

void board_set_directions(uint16_t outwards)
{
    OUT(DIRECTION_PORT_0) = (uint8_t)outwards;
    OUT(DIRECTION_PORT_1) = (uint8_t)(outwards >> 8);
}

uint16_t board_closed_switches(void)
{
    return closed_switches();
}

bool board_emergency_stop(void)
{
    return emergency_seen;
}

void board_load_id(uint8_t *id)
{
    if (eeprom_read_dword(ID_MARK_ADDRESS) == ID_MARK)
        eeprom_read_block(id, ID_ADDRESS, ID_BYTES);
    else
        memset(id, 0, ID_BYTES);
}

void board_store_id(const uint8_t *id)
{
    eeprom_update_block(id, ID_ADDRESS, ID_BYTES);
    eeprom_update_dword(ID_MARK_ADDRESS, ID_MARK);
    eeprom_busy_wait();
}

uint32_t board_load_fingerprint(void)
{
    uint32_t stored = eeprom_read_dword(FINGERPRINT_ADDRESS);
    return stored == UINT32_MAX ? 0 : stored; /* as erased */
}

void board_store_fingerprint(uint32_t fingerprint)
{
    eeprom_update_dword(FINGERPRINT_ADDRESS, fingerprint);
    eeprom_busy_wait();
}

void board_hold_ticks(void)
{
    cli();
}

void board_resume_ticks(void)
{
    sei();
}

static void set_up_hardware(void)
{
    MODE(STEP_PORT_0) = MODE(STEP_PORT_1) = MODE(DIRECTION_PORT_0) = MODE(DIRECTION_PORT_1) = 0xFF;
    OUT(SWITCH_PORT_0) = OUT(SWITCH_PORT_1) = 0xFF; /* pull-ups */
    OUT(EMERGENCY_PORT) |= _BV(EMERGENCY_BIT);
    MODE(ENABLE_PORT) |= _BV(ENABLE_BIT); /* low from now on: the motors stay held */

    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU / 8 + BAUD / 2) / BAUD - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);

    TCCR1B = _BV(WGM12) | _BV(CS10);
    OCR1A = F_CPU / TICK_HZ - 1;
    TIMSK1 = _BV(OCIE1A);
    sleep_enable();
}

int main(void)
{
    uint16_t boot_id = (uint16_t)(eeprom_read_word(BOOT_ID_ADDRESS) + 1);
    eeprom_update_word(BOOT_ID_ADDRESS, boot_id);
    controller_start(boot_id);
    set_up_hardware();
    sei();
    for (;;) {
        /* Even the shortest press is held until the core has acted on it. */
        bool acted_on = emergency_seen;
        controller_poll();
        if (acted_on && !(IN(EMERGENCY_PORT) & _BV(EMERGENCY_BIT)))
            emergency_seen = false;
        if (received_out == received_in)
            sleep_cpu(); /* until the next tick at the latest */
        for (uint8_t budget = 16; budget > 0 && received_out != received_in; budget--) {
            controller_receive(received[received_out]);
            received_out++;
        }
    }
}
