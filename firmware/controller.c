#include "controller.h"

#include "board.h"
#include "frame.h"
#include "lease.h"
#include "motion.h"
#include "pca9685.h"

#define PROTOCOL_VERSION 2
#define SILENCE_MS 750
#define REPLY_BIT 0x80
#define REQUEST_HEADER_SIZE 2
#define REPLY_HEADER_SIZE 4

enum { HELLO = 1, PING, STATUS, CLEAR, CLOCK, AXIS, MOVE, STOP, RELEASE, SWITCH, LEASE };
typedef enum { OK, UNKNOWN, MALFORMED, RANGE, HALTED, BUSY, LAPSED } Result;
enum { MOVING = 1, FAULT_RESET = 2, FAULT_SILENCE = 4, FAULT_EMERGENCY = 8, FAULT_I2C = 16 };
enum { RF_ENABLED = 32, STEPPING = 64 };

typedef struct {
    uint8_t bytes[REPLY_HEADER_SIZE + 2 * CHANNEL_COUNT];
    uint8_t size;
} Reply;

static FrameReader reader;
static uint8_t latched;
static uint32_t heard_ms;

/* The request before this one, by which a repeat is recognised. */
static struct {
    bool acted;
    uint32_t crc;
    Result result;
} previous;

static uint8_t faults(void) { return latched | (motion_has_failed() ? FAULT_I2C : 0); }

static uint8_t state(void) {
    uint8_t bits = faults();
    if (motion_is_under_way()) bits |= MOVING;
    if (lease_is_held()) bits |= RF_ENABLED;
    if (board_switch_is_stepping()) bits |= STEPPING;
    return bits;
}

static uint16_t word_at(const uint8_t *bytes, uint8_t place) {
    return bytes[2 * place] | (uint16_t)bytes[2 * place + 1] << 8;
}

static void append(Reply *reply, uint8_t byte) { reply->bytes[reply->size++] = byte; }

static Result hello(Reply *reply) {
    for (const char *letter = "RATB"; *letter; letter++) append(reply, *letter);
    append(reply, PROTOCOL_VERSION);
    append(reply, motion_channel_count());
    return OK;
}

static Result status(uint8_t count, Reply *reply) {
    if (count > motion_channel_count()) return RANGE;
    for (uint8_t channel = 0; channel < count; channel++) {
        uint16_t output = motion_read_back(channel);
        append(reply, output & 0xFF);
        append(reply, output >> 8);
    }
    return motion_has_failed() ? HALTED : OK;
}

static Result clear(void) {
    latched = 0;
    if (board_emergency_stop()) {
        latched = FAULT_EMERGENCY;
        lease_set(0);
    }
    motion_scan(latched != 0);
    return faults() ? HALTED : OK;
}

static Result set_axis(uint8_t channel, const uint8_t *words) {
    Limits limits = {word_at(words, 0), word_at(words, 1), word_at(words, 2), word_at(words, 3)};
    return motion_set_limits(channel, limits) ? OK : RANGE;
}

/* All channels move, or none. */
static Result move(const uint8_t *payload, uint8_t size) {
    const uint8_t *pulses = payload + 2;
    uint8_t count = size / 2 - 1;
    if (faults()) return HALTED;
    if (count > motion_channel_count()) return RANGE;
    for (uint8_t channel = 0; channel < count; channel++)
        if (word_at(pulses, channel) && !motion_allows(channel, word_at(pulses, channel))) return RANGE;
    motion_begin(payload[0], payload[1]);
    for (uint8_t channel = 0; channel < count; channel++)
        if (word_at(pulses, channel)) motion_aim(channel, word_at(pulses, channel));
    return OK;
}

static Result set_switch(const uint8_t *payload, uint8_t size) {
    uint16_t slot_cycles = word_at(payload, 0);
    const uint8_t *addresses = payload + 2;
    uint8_t count = size - 2;
    if (slot_cycles < SWITCH_SHORTEST_SLOT_CYCLES) return RANGE;
    for (uint8_t slot = 0; slot < count; slot++)
        if (addresses[slot] >= SWITCH_ADDRESS_COUNT) return RANGE;
    if (count == 1)
        board_switch_hold(addresses[0]);
    else
        board_switch_step(addresses, count, slot_cycles);
    return OK;
}

static Result set_lease(uint16_t duration_ms, uint8_t may_raise) {
    if (duration_ms > LEASE_LONGEST_MS || may_raise > 1) return RANGE;
    if (duration_ms && (latched & FAULT_EMERGENCY)) return HALTED;
    if (duration_ms && !may_raise && !lease_is_held()) return LAPSED;
    lease_set(duration_ms);
    return OK;
}

static bool payload_fits(uint8_t command, uint8_t size) {
    switch (command) {
    case STATUS: return size == 1;
    case CLOCK: return size == 3;
    case AXIS: return size == 9;
    case MOVE: return size >= 4 && size % 2 == 0;
    case SWITCH: return size >= 3 && size <= 2 + SWITCH_MOST_SLOTS;
    case LEASE: return size == 3;
    default: return size == 0;
    }
}

static Result execute(uint8_t command, const uint8_t *payload, uint8_t size, Reply *reply) {
    if (command < HELLO || command > LEASE) return UNKNOWN;
    if (!payload_fits(command, size)) return MALFORMED;
    if (command >= CLEAR && command <= MOVE && motion_is_under_way()) return BUSY;
    switch (command) {
    case HELLO: return hello(reply);
    case STATUS: return status(payload[0], reply);
    case CLEAR: return clear();
    case CLOCK: return motion_set_clock(payload[0], word_at(payload + 1, 0)) ? OK : RANGE;
    case AXIS: return set_axis(payload[0], payload + 1);
    case MOVE: return move(payload, size);
    case STOP: motion_stop(); return OK;
    case RELEASE: motion_release(); return OK;
    case SWITCH: return set_switch(payload, size);
    case LEASE: return set_lease(word_at(payload, 0), payload[2]);
    default: return OK;
    }
}

static void answer(const uint8_t *request, uint8_t size) {
    uint8_t command = request[1];
    uint32_t crc = frame_crc(request, size);
    Reply reply = {.bytes = {request[0], command | REPLY_BIT}, .size = REPLY_HEADER_SIZE};
    /* Another thread of the host renews the lease, so that is no sign that anyone watches the move. */
    if (command != LEASE) heard_ms = board_time_ms();
    bool is_repeat = previous.acted && crc == previous.crc;
    if (!is_repeat)
        previous.result = execute(command, request + REQUEST_HEADER_SIZE, size - REQUEST_HEADER_SIZE, &reply);
    previous.acted = command > STATUS;
    previous.crc = crc;
    reply.bytes[2] = previous.result;
    reply.bytes[3] = state();
    frame_send(reply.bytes, previous.result == OK ? reply.size : REPLY_HEADER_SIZE);
}

static void keep_safe(void) {
    lease_expire();
    if (board_emergency_stop() && !(latched & FAULT_EMERGENCY)) {
        latched |= FAULT_EMERGENCY;
        lease_set(0);
        motion_release();
    }
    /* At rest, silence is no fault: the pose is held for as long as the host computes. */
    if (motion_is_under_way() && board_time_ms() - heard_ms > SILENCE_MS) {
        latched |= FAULT_SILENCE;
        motion_stop();
    }
}

void controller_start(void) {
    latched = FAULT_RESET;
    motion_scan(true); /* the boards have no reset line, and may still be pulsing */
}

bool controller_poll(void) {
    keep_safe();
    uint8_t byte;
    /* Bounded, so that a flood of bytes cannot hold up the checks above. */
    for (uint8_t taken = 0; taken < FRAME_MOST_BYTES && board_receive(&byte); taken++) {
        uint8_t size = frame_take(&reader, byte);
        if (size >= REQUEST_HEADER_SIZE && !(reader.bytes[1] & REPLY_BIT)) {
            answer(reader.bytes, size);
            break;
        }
    }
    return motion_step();
}
