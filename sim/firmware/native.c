/* The firmware's own parser, commands and motion as a library for this computer, for native.py.
 *
 * It takes the place of board.c, and judges every pulse that is written to the PCA9685s.
 */
#include <string.h>

#include "board.h"
#include "controller.h"
#include "motion.h"
#include "pwm_chip.h"

enum { CHANNELS = 32, FIRST_DEVICE = 0x40, FIRST_CHANNEL_REGISTER = 6, PWM_CLOCKS_PER_US = 25 };
enum { HALF_COUNT_QUARTERS = 10, UPDATE_MS = 10 };

static PwmChip chips[2];
static uint32_t time_ms;
static const uint8_t *unread;
static int unread_size;
static uint8_t *sent;
static int sent_size;

/* In quarters of a microsecond: the targets of the move before, and those of this one. */
static uint16_t origins[CHANNELS];
static uint16_t targets[CHANNELS];
static long pulse_count;
static long wrong_count;

static bool lies_between(int channel, int one, int other) {
    int quarters = 4 * chip_pulse_clocks(&chips[channel / 16], channel % 16) / PWM_CLOCKS_PER_US;
    int least = one < other ? one : other;
    int most = one < other ? other : one;
    return quarters >= least - HALF_COUNT_QUARTERS && quarters <= most + HALF_COUNT_QUARTERS;
}

void board_sleep(void) { time_ms++; }
uint32_t board_time_ms(void) { return time_ms; }
bool board_emergency_stop(void) { return false; }
void board_enable_outputs(bool enabled) {}
void board_enable_rf(bool enabled) {}
void board_switch_hold(uint8_t address) {}
void board_switch_step(const uint8_t *addresses, uint8_t count, uint16_t slot_cycles) {}
bool board_switch_is_stepping(void) { return false; }
void board_i2c_restart(void) {}
void board_send(uint8_t byte) { sent[sent_size++] = byte; }

bool board_receive(uint8_t *byte) {
    if (unread_size == 0) return false;
    unread_size--;
    *byte = *unread++;
    return true;
}

bool board_i2c_write(uint8_t device, uint8_t address, const uint8_t *data, uint8_t size) {
    PwmChip *chip = &chips[device - FIRST_DEVICE];
    chip->pointer = address;
    for (int place = 0; place < size; place++) chip_write(chip, data[place]);
    if (size == 4) {
        int channel = 16 * (device - FIRST_DEVICE) + (address - FIRST_CHANNEL_REGISTER) / 4;
        pulse_count++;
        if (!lies_between(channel, origins[channel], targets[channel])) wrong_count++;
    }
    return true;
}

bool board_i2c_read(uint8_t device, uint8_t address, uint8_t *data, uint8_t size) {
    PwmChip *chip = &chips[device - FIRST_DEVICE];
    chip->pointer = address;
    while (size--) *data++ = chip_read(chip);
    return true;
}

void native_start(void) {
    chip_power_on(&chips[0]);
    chip_power_on(&chips[1]);
    memset(origins, 0, sizeof origins);
    memset(targets, 0, sizeof targets);
    pulse_count = 0;
    wrong_count = 0;
    controller_start();
}

/* Hands bytes to the firmware, and returns the size of its reply. A move then runs to its end. */
int native_exchange(const uint8_t *received, int size, uint8_t *reply) {
    unread = received;
    unread_size = size;
    sent = reply;
    sent_size = 0;
    while (unread_size > 0) controller_poll();
    while (motion_is_under_way())
        if (!controller_poll()) time_ms += UPDATE_MS;
    return sent_size;
}

/* Says what the host is about to ask for. Until the next call, any pulse off the way there is wrong. */
void native_expect(const uint16_t *quarters, int count) {
    memcpy(origins, targets, sizeof origins);
    memcpy(targets, quarters, count * sizeof *quarters);
}

bool native_has_arrived(void) {
    for (int channel = 0; channel < CHANNELS; channel++)
        if (!lies_between(channel, targets[channel], targets[channel])) return false;
    return true;
}

long native_pulse_count(void) { return pulse_count; }

long native_wrong_count(void) { return wrong_count; }
