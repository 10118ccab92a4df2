/* An ATmega2560 in simavr, wired as in pins.h, for chip.py. It counts what the pins really do. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_eeprom.h>
#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>

#include "pins.h"

#define QUOTE(letter) #letter
#define LETTER(port) (QUOTE(port)[0])
#define AXES 16
#define CYCLES_PER_BYTE 1389 /* ten bits at 115200 baud and 16 MHz */
#define QUEUE 65536

/* chip.py mirrors this layout. Times are in cycles. */
typedef struct {
    int64_t cycle;
    int64_t counts[AXES];                     /* pulses, signed by the direction pin */
    int64_t wake_low[AXES], wake_high[AXES];  /* a run ends early when a count reaches either */
    int64_t last_pulse[AXES];
    int64_t shortest_high, shortest_low, shortest_setup;
    int64_t longest_masked, deepest_stack, last_byte_in, enabled, crashed;
} Probe;

typedef struct Chip Chip;
typedef struct {
    Chip *chip;
    int axis, step, direction;
    int64_t fell, turned;
} Pins;

struct Chip {
    Probe probe;
    avr_t *avr;
    avr_uart_t *uart;
    Pins pins[AXES];
    int awake, started;
    int64_t unmasked, next_byte;
    uint8_t in[QUEUE], out[QUEUE];
    unsigned in_first, in_end, out_count;
};

static void shorten(int64_t *record, int64_t value)
{
    if (value < *record)
        *record = value;
}

static void on_step(avr_irq_t *irq, uint32_t value, void *context)
{
    Pins *pins = context;
    Probe *probe = &pins->chip->probe;
    int64_t now = (int64_t)pins->chip->avr->cycle;
    int axis = pins->axis, level = value & 1;
    (void)irq;
    if (level == pins->step)
        return;
    pins->step = level;
    if (!level) {
        shorten(&probe->shortest_high, now - probe->last_pulse[axis]);
        pins->fell = now;
        return;
    }
    shorten(&probe->shortest_low, now - pins->fell);
    shorten(&probe->shortest_setup, now - pins->turned);
    probe->last_pulse[axis] = now;
    probe->counts[axis] += !probe->enabled ? 0 : pins->direction ? 1 : -1;
    if (probe->counts[axis] <= probe->wake_low[axis] || probe->counts[axis] >= probe->wake_high[axis])
        pins->chip->awake = 1;
}

static void on_direction(avr_irq_t *irq, uint32_t value, void *context)
{
    Pins *pins = context;
    (void)irq;
    if ((int)(value & 1) != pins->direction) {
        pins->direction = value & 1;
        pins->turned = (int64_t)pins->chip->avr->cycle;
    }
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *context)
{
    Chip *chip = context;
    (void)irq;
    if (chip->out_count < QUEUE)
        chip->out[chip->out_count++] = (uint8_t)value;
}

static void say_nothing(avr_t *avr, const int level, const char *format, va_list arguments)
{
    (void)avr, (void)level, (void)format, (void)arguments;
}

static void never_wait(avr_t *avr, avr_cycle_count_t cycles)
{
    (void)avr, (void)cycles;
}

static avr_irq_t *pin(Chip *chip, char port, int bit)
{
    return avr_io_getirq(chip->avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit);
}

/* The level is also set as the external one, or simavr's pull-ups would win at the next port write. */
static void drive(Chip *chip, char port, unsigned mask, unsigned levels)
{
    avr_ioport_external_t external = {.name = port & 0x7F, .mask = mask & 0xFF, .value = levels & 0xFF};
    avr_ioctl(chip->avr, AVR_IOCTL_IOPORT_SET_EXTERNAL(port), &external);
    for (int bit = 0; bit < 8; bit++)
        if (mask >> bit & 1) {
            avr_irq_t *irq = pin(chip, port, bit);
            irq->flags |= IRQ_FLAG_INIT;
            avr_raise_irq(irq, levels >> bit & 1);
        }
}

void chip_set_inputs(Chip *chip, unsigned closed_switches, int emergency_stop)
{
    drive(chip, LETTER(SWITCH_PORT_0), 0xFF, ~closed_switches);
    drive(chip, LETTER(SWITCH_PORT_1), 0xFF, ~closed_switches >> 8);
    drive(chip, LETTER(EMERGENCY_PORT), 1U << EMERGENCY_BIT, emergency_stop ? 0xFF : 0);
}

/* Otherwise simavr polls every low INT pin on every cycle. The firmware uses no such interrupt. */
static void ignore_low_levels(avr_t *avr)
{
    for (uint8_t line = 0; line < 8; line++)
        avr_extint_set_strict_lvl_trig(avr, line, 0);
}

Chip *chip_new(uint8_t *image, unsigned size)
{
    Chip *chip = calloc(1, sizeof *chip);
    uint32_t flags = 0;
    avr_global_logger_set(say_nothing);
    chip->avr = avr_make_mcu_by_name("atmega2560");
    avr_init(chip->avr);
    chip->avr->frequency = 16000000;
    chip->avr->sleep = never_wait;
    ignore_low_levels(chip->avr);
    avr_loadcode(chip->avr, image, size, 0);
    avr_ioctl(chip->avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(avr_io_getirq(chip->avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, chip);
    for (avr_io_t *io = chip->avr->io_port; io; io = io->next)
        if (!strcmp(io->kind, "uart") && ((avr_uart_t *)io)->name == '0')
            chip->uart = (avr_uart_t *)io;
    for (int axis = 0; axis < AXES; axis++) {
        Pins *pins = &chip->pins[axis];
        *pins = (Pins){.chip = chip, .axis = axis};
        chip->probe.wake_low[axis] = INT64_MIN;
        chip->probe.wake_high[axis] = INT64_MAX;
        avr_irq_register_notify(pin(chip, axis < 8 ? LETTER(STEP_PORT_0) : LETTER(STEP_PORT_1), axis % 8), on_step, pins);
        avr_irq_register_notify(pin(chip, axis < 8 ? LETTER(DIRECTION_PORT_0) : LETTER(DIRECTION_PORT_1), axis % 8), on_direction, pins);
    }
    Probe *probe = &chip->probe;
    probe->shortest_high = probe->shortest_low = probe->shortest_setup = INT64_MAX;
    return chip;
}

void chip_set_eeprom(Chip *chip, uint8_t *bytes, unsigned count)
{
    avr_eeprom_desc_t contents = {.ee = bytes, .offset = 0, .size = count};
    avr_ioctl(chip->avr, AVR_IOCTL_EEPROM_SET, &contents);
}

void chip_free(Chip *chip)
{
    avr_terminate(chip->avr);
    free(chip->avr);
    free(chip);
}

void chip_reset(Chip *chip)
{
    avr_reset(chip->avr);
    ignore_low_levels(chip->avr);
    chip->started = 0;
    chip->probe.enabled = 0;
}

void chip_write(Chip *chip, const uint8_t *bytes, unsigned count)
{
    while (count-- && chip->in_end - chip->in_first < QUEUE)
        chip->in[chip->in_end++ % QUEUE] = *bytes++;
}

unsigned chip_read(Chip *chip, uint8_t *bytes)
{
    unsigned count = chip->out_count;
    memcpy(bytes, chip->out, count);
    chip->out_count = 0;
    return count;
}

void chip_run(Chip *chip, int64_t until)
{
    avr_t *avr = chip->avr;
    Probe *probe = &chip->probe;
    for (chip->awake = 0; (int64_t)avr->cycle < until && !chip->awake && !probe->crashed;) {
        int64_t now = (int64_t)avr->cycle;
        int64_t stack = avr->ramend - (avr->data[R_SPL] | avr->data[R_SPH] << 8);
        if (chip->in_first == chip->in_end) {
            chip->next_byte = chip->next_byte > now ? chip->next_byte : now;
        } else if (now >= chip->next_byte) {
            chip->uart->cycles_per_byte = CYCLES_PER_BYTE; /* simavr would count eleven bits */
            avr_raise_irq(chip->uart->io.irq + UART_IRQ_INPUT, chip->in[chip->in_first++ % QUEUE]);
            probe->last_byte_in = chip->next_byte += CYCLES_PER_BYTE;
        }
        if (avr->sreg[S_I]) {
            chip->started = 1;
            chip->unmasked = now;
        } else if (chip->started && now - chip->unmasked > probe->longest_masked) {
            probe->longest_masked = now - chip->unmasked;
        }
        if (stack > probe->deepest_stack && chip->started)
            probe->deepest_stack = stack;
        int masked = !avr->sreg[S_I], state = avr_run(avr);
        if (!masked)
            chip->unmasked = (int64_t)avr->cycle; /* a sleep is not masked time */
        probe->crashed = state == cpu_Crashed || state == cpu_Done;
    }
    avr_ioport_state_t port;
    avr_ioctl(avr, AVR_IOCTL_IOPORT_GETSTATE(LETTER(ENABLE_PORT)), &port);
    probe->enabled = (port.ddr & ~port.port) >> ENABLE_BIT & 1;
    probe->cycle = (int64_t)avr->cycle;
}
