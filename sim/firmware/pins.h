/* Watches the RF switch's address lines and the RF-enable pin of the simulated chip. */
#pragma once

#include <sim_avr.h>
#include <stdbool.h>

/* Notes any change of the pins. Call it after every instruction. */
void pins_watch(const avr_t *avr, uint64_t cycle);
bool pins_rf_enabled(const avr_t *avr);
/* Prints 16 * CYCLE + ADDRESS for the edge that was in force at `from_cycle`, and for every later one. */
void pins_print_edges(uint64_t from_cycle);
