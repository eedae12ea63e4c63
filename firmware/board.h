/* All that the firmware needs of the chip. Only board.c and board_switch.c touch its registers. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define SWITCH_MOST_SLOTS 64
#define SWITCH_SHORTEST_SLOT_CYCLES 64
#define SWITCH_ADDRESS_COUNT 16

void board_start(void);
void board_feed_watchdog(void);
/* Sleeps until a byte arrives or a millisecond ends. */
void board_sleep(void);
uint32_t board_time_ms(void);

bool board_receive(uint8_t *byte);
void board_send(uint8_t byte);

bool board_emergency_stop(void);
/* Sets the OE pin of the PCA9685s. */
void board_enable_outputs(bool enabled);
void board_enable_rf(bool enabled);

/* Stops stepping the RF switch, and leaves this address on its lines. */
void board_switch_hold(uint8_t address);
/* Cycles through two or more addresses, beginning at once with the first. */
void board_switch_step(const uint8_t *addresses, uint8_t count, uint16_t slot_cycles);
bool board_switch_is_stepping(void);

/* Frees a bus that a device holds in the middle of a byte. */
void board_i2c_restart(void);
/* These return false after a missing acknowledgement or a timeout. */
bool board_i2c_write(uint8_t device, uint8_t address, const uint8_t *data, uint8_t size);
bool board_i2c_read(uint8_t device, uint8_t address, uint8_t *data, uint8_t size);
