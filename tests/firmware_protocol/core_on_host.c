/* The firmware's core on the host, for the sanitizers.
 *   core_on_host encode|decode HEX   prints the frame of a body, or the bodies in a stream
 *   core_on_host fuzz BYTES SEED     feeds random bytes and damaged frames; nothing may move
 *   core_on_host wild BYTES SEED     feeds intact frames with wild contents; nothing may crash */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "bytes.h"
#include "frame.h"

static uint64_t random_state;
static unsigned long fed, replies, pulses;
static uint16_t switches, seq;
static uint8_t stored_id[ID_BYTES];
static uint32_t stored_fingerprint;

void board_send(const uint8_t *bytes, uint8_t count) { replies += bytes[count - 1] == 0; }
void board_set_directions(uint16_t outwards) { (void)outwards; }
uint16_t board_closed_switches(void) { return switches; }
bool board_emergency_stop(void) { return false; }
void board_load_id(uint8_t *id) { memcpy(id, stored_id, ID_BYTES); }
void board_store_id(const uint8_t *id) { memcpy(stored_id, id, ID_BYTES); }
uint32_t board_load_fingerprint(void) { return stored_fingerprint; }
void board_store_fingerprint(uint32_t fingerprint) { stored_fingerprint = fingerprint; }
void board_hold_ticks(void) {}
void board_resume_ticks(void) {}

static uint32_t below(uint32_t limit)
{
    random_state = random_state * 6364136223846793005ULL + 1442695040888963407ULL;
    return (uint32_t)(random_state >> 33) % limit;
}

static void run(int ticks)
{
    while (ticks--) {
        pulses += stepper_tick(switches) != 0;
        controller_poll();
    }
}

static void feed(const uint8_t *bytes, unsigned count)
{
    for (fed += count; count--; run(1))
        controller_receive(*bytes++);
}

/* The fields after the axis are 32 bits wide, and the body is cut to `length`. */
static uint8_t request(uint8_t *frame, uint8_t command, uint8_t length, uint8_t axis, const uint32_t fields[5])
{
    uint8_t body[FRAME_MAX_BODY] = {0, 0, command, axis};
    put_u16(body, ++seq);
    for (int i = 0; i < 5; i++)
        put_u32(body + 4 + 4 * i, fields[i]);
    return frame_encode(body, length, frame);
}

static void send(uint8_t command, uint8_t length, uint8_t axis, const uint32_t fields[5])
{
    uint8_t frame[FRAME_MAX_BYTES];
    feed(frame, request(frame, command, length, axis, fields));
}

/* Leaves every axis homed and free, so that any MOVE that got through would run. */
static void arm(void)
{
    controller_start(1);
    switches = 0xFFFF;
    send(1, 3, 0, (uint32_t[5]){0});
    for (uint8_t axis = 0; axis < AXES; axis++) {
        send(3, 23, axis, (uint32_t[5]){4000, 100000, 1000, 0x7FFFFFFF, 10});
        send(4, 13, axis, (uint32_t[5]){0x100FF, 0});
        send(6, 10, axis, (uint32_t[5]){100});
        run(300);
    }
    switches = 0;
}

static void feed_damaged_move(void)
{
    uint8_t frame[2 * FRAME_MAX_BYTES];
    uint8_t count = request(frame, 5, 8, (uint8_t)below(AXES), (uint32_t[5]){1 + below(100000)});
    uint8_t original[FRAME_MAX_BYTES], inner = (uint8_t)(count - 1);
    memcpy(original, frame, count);
    for (uint32_t wounds = 1 + below(3); wounds > 0; wounds--) {
        uint8_t at = (uint8_t)(1 + below(count - 2U));
        switch (below(3)) {
        case 0: frame[at] ^= (uint8_t)(1 << below(8)); break;
        case 1: memmove(frame + at, frame + at + 1, (size_t)(--count - at)); break;
        default: memmove(frame + at + 1, frame + at, (size_t)(count++ - at));
        }
    }
    /* Wounds can cancel, or leave the frame whole beside a stray byte. That is a real request. */
    for (uint8_t at = 0; at + inner < count; at++)
        if (!memcmp(frame + at, original, inner + 1U))
            return;
    feed(frame, count);
}

static int fuzz(unsigned long bytes)
{
    arm();
    for (fed = replies = 0; fed < bytes;) {
        uint8_t junk[200], count = (uint8_t)below(sizeof junk);
        for (uint8_t i = 0; i < count; i++)
            junk[i] = (uint8_t)below(count % 2 ? 256 : 6);
        feed(junk, count);
        for (int i = 0; i < 8; i++)
            feed_damaged_move();
    }
    printf("fed %lu replies %lu pulses %lu\n", fed, replies, pulses);
    /* Shows that the check could have failed. */
    send(1, 3, 0, (uint32_t[5]){0});
    send(5, 8, 0, (uint32_t[5]){50});
    run(5000);
    printf("an intact move gave %lu\n", pulses);
    return 0;
}

static int wild(unsigned long bytes)
{
    static const uint8_t lengths[] = {3, 3, 5, 23, 13, 8, 10, 3, 3, 5, 4, 12, 11, 7, 48};
    static const uint32_t edges[] = {0, 1, 2, 255, 3000, 12000, 65535, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF};
    while (fed < bytes) {
        if (below(300) == 0 || !fed)
            arm();
        uint32_t fields[5], command = below(sizeof lengths);
        for (int i = 0; i < 5; i++)
            fields[i] = below(4) ? edges[below(10)] : below(0x7FFFFFFF) << 8 | below(AXES);
        send((uint8_t)command, below(9) ? lengths[command] : (uint8_t)(3 + below(46)), (uint8_t)below(AXES + 1), fields);
        switches = below(20) ? switches : (uint16_t)below(65536);
    }
    printf("fed %lu replies %lu pulses %lu\n", fed, replies, pulses);
    return 0;
}

static void print_hex(const uint8_t *bytes, unsigned count)
{
    while (count--)
        printf("%02x", *bytes++);
    puts("");
}

int main(int argc, char **argv)
{
    if (argc == 4) {
        random_state = strtoull(argv[3], NULL, 10);
        return (strcmp(argv[1], "fuzz") ? wild : fuzz)(strtoul(argv[2], NULL, 10));
    }
    uint8_t bytes[4096], frame[FRAME_MAX_BYTES], length;
    unsigned count = 0;
    FrameDecoder decoder = {{0}, 0};
    while (sscanf(argv[2] + 2 * count, "%2hhx", bytes + count) == 1)
        count++;
    if (!strcmp(argv[1], "encode"))
        print_hex(frame, frame_encode(bytes, (uint8_t)count, frame));
    else
        for (unsigned i = 0; i < count; i++)
            if ((length = frame_feed(&decoder, bytes[i])))
                print_hex(decoder.bytes, length);
    return 0;
}
