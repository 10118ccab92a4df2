/* The commands of SPEC.md that run at most once, and the checks that refuse them. */
#ifndef TLMA_COMMANDS_H
#define TLMA_COMMANDS_H

#include "motion.h"

typedef enum {
    RESULT_OK,
    RESULT_STALE,
    RESULT_BAD_COMMAND,
    RESULT_BAD_AXIS,
    RESULT_BAD_VALUE,
    RESULT_FAULTED,
    RESULT_BUSY,
    RESULT_NOT_CONFIGURED,
    RESULT_NOT_HOMED,
    RESULT_OUT_OF_RANGE,
    RESULT_TOO_CLOSE,
    RESULT_TOO_FAST
} Result;

/* `arguments` are those after the axis number. */
Result command_configure(Axis *axis, const uint8_t *arguments);
Result command_guard(Axis *axis, const uint8_t *arguments);
Result command_move(Axis *axis, const uint8_t *arguments);
Result command_home(Axis *axis, const uint8_t *arguments);
Result command_jog(Axis *axis, const uint8_t *arguments);
Result command_set_id(const uint8_t *id);
Result command_clear(void);

#endif
