#include "pins.h"

#include <inttypes.h>
#include <stdio.h>

enum { DDRB = 0x24, PORTB = 0x25, DDRD = 0x2A, PORTD = 0x2B };
enum { ADDRESS_PINS = 0x0F, RF_ENABLE_PIN = 1 << 7 };
enum { REMEMBERED_EDGES = 1 << 20 }; /* 4 s of the shortest slots */

/* A ring of 16 * cycle + address. The first entry, all zero, is the state at power-on. */
static uint64_t edges[REMEMBERED_EDGES];
static uint64_t newest;

static uint64_t *edge(uint64_t number) { return &edges[number % REMEMBERED_EDGES]; }

/* A pin that is not an output reads low, as it does with the pull-down of the build page. */
void pins_watch(const avr_t *avr, uint64_t cycle) {
    uint8_t address = avr->data[PORTB] & avr->data[DDRB] & ADDRESS_PINS;
    if (address != *edge(newest) % 16) *edge(++newest) = 16 * cycle + address;
}

bool pins_rf_enabled(const avr_t *avr) { return avr->data[PORTD] & avr->data[DDRD] & RF_ENABLE_PIN; }

void pins_print_edges(uint64_t from_cycle) {
    uint64_t oldest = newest < REMEMBERED_EDGES ? 0 : newest - REMEMBERED_EDGES + 1;
    uint64_t first = newest;
    while (first > oldest && *edge(first) / 16 > from_cycle) first--;
    for (uint64_t number = first; number <= newest; number++) printf(" %" PRIu64, *edge(number));
}
