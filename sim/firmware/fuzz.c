/* Feeds random frames to the firmware's own parser, commands and motion, built for this computer.
 *
 *     fuzz FRAMES SEED
 *
 * Fails if a sanitizer objects, a sound frame goes unanswered, a damaged one is answered,
 * or a pulse is written outside the limits that were acknowledged.
 */
#include <stdio.h>
#include <stdlib.h>

#include "board.h"
#include "controller.h"
#include "frame.h"
#include "pwm_chip.h"

enum { CLOCK = 5, AXIS = 6, MOVE = 7, SWITCH = 10, LEASE = 11, LONGEST = 100 };

typedef struct {
    uint8_t bytes[4 * LONGEST];
    int size, taken;
} Wire;

static Wire to_firmware, from_firmware;
static PwmChip chips[2];
static uint32_t time_ms = 0xFFFF0000; /* wraps early in the run */
static bool button_pressed, bus_broken;
static uint32_t clocks_khz[2] = {25000, 25000}, lowest[32], highest[32];
static long pulse_count;

static int below(int limit) { return random() % limit; }

static void require(bool holds, const char *what) {
    if (holds) return;
    fprintf(stderr, "fuzz: %s\n", what);
    exit(1);
}

void board_sleep(void) { time_ms++; }
uint32_t board_time_ms(void) { return time_ms; }
bool board_emergency_stop(void) { return button_pressed; }
void board_enable_outputs(bool enabled) { (void)enabled; }
void board_enable_rf(bool enabled) { require(!(enabled && button_pressed), "RF was enabled in an emergency"); }
void board_switch_hold(uint8_t address) { require(address < 16, "the switch was given a fifth line"); }
bool board_switch_is_stepping(void) { return false; }
void board_i2c_restart(void) {}
void board_send(uint8_t byte) { from_firmware.bytes[from_firmware.size++] = byte; }

void board_switch_step(const uint8_t *addresses, uint8_t count, uint16_t slot_cycles) {
    require(count >= 2 && count <= SWITCH_MOST_SLOTS, "the switch's table was overrun");
    require(slot_cycles >= SWITCH_SHORTEST_SLOT_CYCLES, "a slot was too short for its interrupt");
    while (count--) board_switch_hold(*addresses++);
}

bool board_receive(uint8_t *byte) {
    if (to_firmware.taken == to_firmware.size) return false;
    *byte = to_firmware.bytes[to_firmware.taken++];
    return true;
}

static void check_pulse(int channel) {
    uint64_t quarter_khz = 4000ULL * chip_pulse_clocks(&chips[channel / 16], channel % 16);
    uint32_t khz = clocks_khz[channel / 16];
    if (!quarter_khz) return;
    bool inside = quarter_khz >= lowest[channel] * khz && quarter_khz <= highest[channel] * khz;
    require(inside, "a pulse left its limits");
    pulse_count++;
}

bool board_i2c_write(uint8_t device, uint8_t address, const uint8_t *data, uint8_t size) {
    if (bus_broken) return false;
    chips[device - 0x40].pointer = address;
    for (int place = 0; place < size; place++) chip_write(&chips[device - 0x40], data[place]);
    if (size == 4) check_pulse(16 * (device - 0x40) + (address - 6) / 4);
    return true;
}

bool board_i2c_read(uint8_t device, uint8_t address, uint8_t *data, uint8_t size) {
    chips[device - 0x40].pointer = address;
    while (size--) *data++ = chip_read(&chips[device - 0x40]);
    return !bus_broken;
}

static void put_word(uint8_t *bytes, int value) { bytes[0] = value & 0xFF, bytes[1] = value >> 8; }

static int word(const uint8_t *bytes) { return bytes[0] | bytes[1] << 8; }

/* Half are noise. The others are near enough to real commands to get past the checks. */
static int invent(uint8_t *request) {
    static const int payload_sizes[] = {0, 0, 0, 1, 0, 3, 9, 0, 0, 0, 0, 3};
    for (int place = 0; place < LONGEST; place++) request[place] = random();
    if (below(2)) return below(LONGEST);
    int command = request[1] = below(12);
    request[2] = below(command == CLOCK ? 3 : 34);
    if (command == CLOCK) put_word(request + 3, 19000 + below(12000));
    if (command == AXIS) put_word(request + 3, 1000 + below(4000)), put_word(request + 5, 4900 + below(7500));
    if (command == LEASE) {
        put_word(request + 2, below(5000));
        request[4] = below(3);
    }
    if (command == SWITCH) {
        int slots = below(67);
        put_word(request + 2, below(1000));
        for (int slot = 0; slot < slots; slot++) request[4 + slot] = below(100) ? below(16) : below(256);
        return 4 + slots;
    }
    if (command != MOVE) return 2 + payload_sizes[command];
    int count = below(34);
    for (int channel = 0; channel < count; channel++)
        put_word(request + 4 + 2 * channel, below(3) ? 0 : 4000 + below(2500));
    return 4 + 2 * count;
}

static void note_limits(const uint8_t *request) {
    if (request[1] == CLOCK) clocks_khz[request[2]] = word(request + 3);
    if (request[1] == AXIS) lowest[request[2]] = word(request + 3), highest[request[2]] = word(request + 5);
}

/* The result code of the reply, or -1 if there was none. */
static int reply_result(void) {
    FrameReader reader = {0};
    for (int place = 0; place < from_firmware.size; place++)
        if (frame_take(&reader, from_firmware.bytes[place])) return reader.bytes[2];
    require(from_firmware.size == 0, "a reply was damaged");
    return -1;
}

static void try_frame(void) {
    uint8_t request[LONGEST];
    int size = invent(request);
    from_firmware.size = 0;
    frame_send(request, size);
    to_firmware = from_firmware;
    from_firmware.size = 0;

    bool sound = size >= 2 && size <= FRAME_MOST_BYTES - FRAME_CRC_SIZE && request[1] < 0x80;
    if (below(4) == 0) {
        to_firmware.bytes[1 + below(to_firmware.size - 2)] ^= 1 + below(255);
        sound = false;
    }
    while (to_firmware.taken < to_firmware.size) {
        controller_poll();
        if (reply_result() == 0) note_limits(request);
    }
    require((reply_result() >= 0) == sound, sound ? "a sound frame got no reply" : "a bad frame got a reply");
}

int main(int count, char **arguments) {
    require(count == 3, "usage: fuzz FRAMES SEED");
    long frames = atol(arguments[1]);
    srandom(atoi(arguments[2]));
    chip_power_on(&chips[0]), chip_power_on(&chips[1]);
    controller_start();
    for (long frame = 0; frame < frames; frame++) {
        button_pressed = below(1000) == 0;
        bus_broken = below(1000) == 0;
        try_frame();
        time_ms += below(500) ? below(60) : 1000;
        while (controller_poll()) {}
    }
    printf("%ld frames, %ld pulses\n", frames, pulse_count);
    return 0;
}
