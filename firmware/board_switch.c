/* Timer 1 steps the RF switch's address lines, D8 to D11, which are the low half of port B.
 *
 * The shortest slot is 64 clock cycles, so the interrupt is written by hand, and its state stays in the
 * chip's general-purpose I/O registers: GPIOR0 holds the next address, and GPIOR2:GPIOR1 point at the one
 * after it. The timer runs freely, so an edge that comes late does not delay the later ones.
 */
#include <avr/interrupt.h>
#include <avr/io.h>

#include "board.h"

#define ADDRESS_PINS 0x0F
/* Marks the end of the table. Writing it to the port does nothing, since PB7 belongs to the resonator. */
#define LAST_SLOT_BIT 7

/* The addresses of slots 1, 2, ... and then slot 0, which is first set without the timer. */
static volatile uint8_t table[SWITCH_MOST_SLOTS];

/* It takes 36 cycles with entry and return. No instruction in it changes a flag, so SREG is not saved. */
ISR(TIMER1_COMPA_vect, ISR_NAKED) {
    __asm__ volatile("push r30            \n"
                     "in r30, %[next]     \n"
                     "out %[port], r30    \n"
                     "push r31            \n"
                     "push r24            \n"
                     "in r30, %[low]      \n"
                     "in r31, %[high]     \n"
                     "ld r24, Z+          \n"
                     "out %[next], r24    \n"
                     "sbrc r24, %[last]   \n"
                     "ldi r30, lo8(%[top])\n"
                     "sbrc r24, %[last]   \n"
                     "ldi r31, hi8(%[top])\n"
                     "out %[low], r30     \n"
                     "out %[high], r31    \n"
                     "pop r24             \n"
                     "pop r31             \n"
                     "pop r30             \n"
                     "reti                \n"
                     :
                     : [port] "I"(_SFR_IO_ADDR(PORTB)), [next] "I"(_SFR_IO_ADDR(GPIOR0)),
                       [low] "I"(_SFR_IO_ADDR(GPIOR1)), [high] "I"(_SFR_IO_ADDR(GPIOR2)),
                       [last] "I"(LAST_SLOT_BIT), [top] "i"(table));
}

void board_switch_hold(uint8_t address) {
    TIMSK1 = 0;
    TCCR1B = 0;
    PORTB = address;
    DDRB = ADDRESS_PINS;
}

void board_switch_step(const uint8_t *addresses, uint8_t count, uint16_t slot_cycles) {
    TIMSK1 = 0;
    for (uint8_t slot = 1; slot < count; slot++) table[slot - 1] = addresses[slot];
    table[count - 1] = addresses[0] | _BV(LAST_SLOT_BIT);
    GPIOR0 = table[0];
    GPIOR1 = (uintptr_t)&table[1] & 0xFF;
    GPIOR2 = (uintptr_t)&table[1] >> 8;

    TCCR1A = 0;
    TCCR1B = _BV(WGM12); /* stopped, and counting to OCR1A once it runs */
    OCR1A = slot_cycles - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    PORTB = addresses[0];
    TCCR1B = _BV(WGM12) | _BV(CS10);
}

bool board_switch_is_stepping(void) { return TIMSK1 & _BV(OCIE1A); }
