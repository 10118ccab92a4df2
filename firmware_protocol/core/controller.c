/* Requests in, replies out: sequence numbers, the watchdog and the emergency stop. */
#include <string.h>

#include "bytes.h"
#include "commands.h"
#include "frame.h"
#include "stepper.h"

#define OLDEST_VERSION 1
#define VERSION 3
#define REPLY_BIT 0x80
#define REQUEST_HEADER 3
#define REPLY_HEADER 6
#define MAX_STATUS_AXES 8
#define DEFAULT_WATCHDOG_MS 500
#define MIN_WATCHDOG_MS 50

enum { HELLO = 1, STATUS, CONFIGURE, GUARD, MOVE, HOME, STOP, CLEAR, WATCHDOG, DRIFT, JOG, SET_ID, SET_FINGERPRINT };

static struct {
    FrameDecoder decoder;
    uint16_t boot_id, last_seq, watchdog_ms, updated_at_tick;
    uint32_t silent_ms;
    uint8_t last_result;
    bool greeted;
} state;

void controller_start(uint16_t boot_id)
{
    memset(&state, 0, sizeof state);
    state.boot_id = boot_id;
    state.watchdog_ms = DEFAULT_WATCHDOG_MS;
    motion_reset();
}

static bool well_formed(uint8_t command, uint8_t count)
{
    static const uint8_t lengths[] = {[CONFIGURE] = 20, [GUARD] = 10, [MOVE] = 5, [HOME] = 7,
                                      [WATCHDOG] = 2,   [DRIFT] = 1,  [JOG] = 9,  [SET_ID] = ID_BYTES,
                                      [SET_FINGERPRINT] = 4};
    if (command == STATUS)
        return count >= 1 && count <= MAX_STATUS_AXES;
    return command >= HELLO && command <= SET_FINGERPRINT && count == lengths[command];
}

static Result run_once(uint8_t command, const uint8_t *arguments)
{
    if (command == CLEAR)
        return command_clear();
    if (command == SET_ID)
        return command_set_id(arguments);
    if (command == SET_FINGERPRINT) {
        if (motion_any())
            return RESULT_BUSY;
        board_store_fingerprint(get_u32(arguments));
        return RESULT_OK;
    }
    if (command == WATCHDOG) {
        if (get_u16(arguments) < MIN_WATCHDOG_MS)
            return RESULT_BAD_VALUE;
        state.watchdog_ms = get_u16(arguments);
        return RESULT_OK;
    }
    if (arguments[0] >= AXES)
        return RESULT_BAD_AXIS;
    Axis *axis = &axes[*arguments++];
    switch (command) {
    case CONFIGURE: return command_configure(axis, arguments);
    case GUARD: return command_guard(axis, arguments);
    case MOVE: return command_move(axis, arguments);
    case JOG: return command_jog(axis, arguments);
    default: return command_home(axis, arguments);
    }
}

/* Writes the reply's data at *end, and moves *end past it. */
static Result run_always(uint8_t command, const uint8_t *arguments, uint8_t count, uint8_t **end)
{
    uint8_t *at = *end;
    if (command == STOP)
        motion_brake_all();
    if (command == HELLO) {
        static const uint8_t greeting[] = {'T', 'L', 'M', 'A', OLDEST_VERSION, AXES};
        memcpy(at, greeting, sizeof greeting);
        at = put_u32(put_u32(at + sizeof greeting, MAX_AXIS_RATE), MAX_TOTAL_RATE);
        *at++ = VERSION;
        board_load_id(at);
        at = put_u32(at + ID_BYTES, board_load_fingerprint());
    }
    for (uint8_t i = 0; i < count; i++) {
        if (arguments[i] >= AXES)
            return RESULT_BAD_AXIS;
        const Axis *axis = &axes[arguments[i]];
        at = put_u32(at, (uint32_t)(command == DRIFT ? axis->drift : motion_position(axis)));
        if (command == STATUS)
            *at++ = (uint8_t)((axis->activity != AT_REST) | axis->homed << 1 |
                              (board_closed_switches() >> axis->number & 1) << 2 | axis->fault << 4);
    }
    *end = at;
    return RESULT_OK;
}

static void answer(const uint8_t *request, uint8_t length)
{
    uint8_t reply[FRAME_MAX_BODY], frame[FRAME_MAX_BYTES], *end = reply + REPLY_HEADER;
    uint16_t seq = get_u16(request), ahead = (uint16_t)(seq - state.last_seq);
    uint8_t command = request[2], count = (uint8_t)(length - REQUEST_HEADER);
    const uint8_t *arguments = request + REQUEST_HEADER;
    bool fresh = state.greeted && ahead >= 1 && ahead <= 32767;
    uint8_t result = RESULT_BAD_COMMAND;

    if (command == HELLO || command == STATUS || command == DRIFT || command == STOP) {
        if (fresh || command == HELLO) {
            state.greeted = true;
            state.last_seq = seq;
            state.last_result = RESULT_STALE;
        }
        if (well_formed(command, count))
            result = run_always(command, arguments, count, &end);
    } else if (fresh) {
        if (well_formed(command, count))
            result = run_once(command, arguments);
        state.last_seq = seq;
        state.last_result = result;
    } else {
        result = state.greeted && ahead == 0 ? state.last_result : RESULT_STALE;
    }
    put_u16(reply, seq);
    reply[2] = command | REPLY_BIT;
    reply[3] = result;
    put_u16(reply + 4, state.boot_id);
    board_send(frame, frame_encode(reply, (uint8_t)(end - reply), frame));
}

void controller_receive(uint8_t byte)
{
    uint8_t length = frame_feed(&state.decoder, byte);
    if (length > 0 && !(state.decoder.bytes[2] & REPLY_BIT)) {
        state.silent_ms = 0;
        answer(state.decoder.bytes, length);
    }
}

static void watch_host(void)
{
    if (state.silent_ms < state.watchdog_ms) {
        state.silent_ms += PERIOD_MS;
    } else if (motion_any()) {
        for (Axis *axis = axes; axis < axes + AXES; axis++)
            if (axis->activity != AT_REST && axis->fault == FAULT_NONE)
                axis->fault = FAULT_WATCHDOG;
        motion_brake_all();
    }
}

void controller_poll(void)
{
    if (board_emergency_stop())
        for (Axis *axis = axes; axis < axes + AXES; axis++)
            if (axis->fault == FAULT_NONE || axis->homed || axis->activity != AT_REST)
                motion_fail(axis, FAULT_EMERGENCY_STOP);
    /* A period that a long request delayed is made up for on the next call. */
    if ((uint16_t)(stepper_ticks() - state.updated_at_tick) >= PERIOD_TICKS) {
        state.updated_at_tick = (uint16_t)(state.updated_at_tick + PERIOD_TICKS);
        watch_host();
        motion_update();
    }
}
