/* Runs the compiled firmware on a simulated ATmega328P, only as far in time as it is told to.
 *
 *     harness FIRMWARE.hex [BOOTLOADER.hex]
 *
 * Commands on standard input, one a line:
 *     run US       run until this time, then print "done"
 *     send BYTE    queue a byte for the UART
 *     reset 0      pulse the reset pin
 *     button 0|1   open the emergency-stop loop
 *     boards N     only the first N PCA9685s have power
 *     stuck 0|1    hold the I2C bus low
 *     hang 0|1     send the program into an endless loop; with 1, also mask its interrupts
 *     rf 0         print "rf US LEVEL": the RF-enable pin
 *     edges CYCLE  print "edges US EDGE...": the switch's address lines from that clock cycle on (pins.h)
 *     ram 0        print "ram US BYTES": the most RAM in use so far, stack included
 * Events on standard output:
 *     byte US BYTE
 *     pulse US CHANNEL CLOCKS
 */
#include <avr_uart.h>
#include <inttypes.h>
#include <sim_core.h>
#include <sim_hex.h>
#include <sim_io.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bus.h"
#include "pins.h"

enum { PINC = 0x26, PIND = 0x29, DDRD = 0x2A, PORTD = 0x2B, MCUSR = 0x54, UCSR0A = 0xC0, UCSR0B = 0xC1 };
enum { WDTCSR = 0x60, WDIF = 1 << 7, WDIE = 1 << 6, WDE = 1 << 3 };
enum { EMERGENCY_PIN = 1 << 2, DISABLE_PIN = 1 << 4, I2C_PINS = 3 << 4 };
enum { EXTRF = 1 << 1, TXEN = 1 << 3, UDRE = 1 << 5 };
enum { CYCLES_PER_US = 16, SLICE_US = 1000, RAM_START = 0x100, PAINT = 0xA5, HANG_ADDRESS = 0x7000 };
enum { BYTE_US = 96 }; /* simavr takes 11 bits for a byte, and drops what comes faster */
enum { QUEUE_SIZE = 1 << 16 };

static avr_t *avr;
static bool button_pressed, transmitter_on;
static uint8_t queue[QUEUE_SIZE];
static uint16_t queue_head, queue_tail;
static uint64_t cycles; /* later releases of simavr set their own count back on a reset */

static uint64_t now_us(void) { return cycles / CYCLES_PER_US; }

static bool outputs_disabled(void) { return avr->data[DDRD] & avr->data[PORTD] & DISABLE_PIN; }

static void report_pulses(void) {
    static uint32_t reported[16 * CHIP_COUNT];
    for (int channel = 0; channel < 16 * CHIP_COUNT; channel++) {
        uint32_t clocks = outputs_disabled() ? 0 : chip_pulse_clocks(&bus.chips[channel / 16], channel % 16);
        if (clocks != reported[channel])
            printf("pulse %" PRIu64 " %d %" PRIu32 "\n", now_us(), channel, clocks);
        reported[channel] = clocks;
    }
}

static void on_byte(avr_irq_t *irq, uint32_t byte, void *unused) {
    (void)irq, (void)unused;
    printf("byte %" PRIu64 " %" PRIu32 "\n", now_us(), byte);
}

/* In simavr 1.6, UDRE never returns once the transmitter has been off. */
static void on_uart_control(avr_t *chip, avr_io_addr_t address, uint8_t value, void *unused) {
    (void)address, (void)unused;
    if (value & TXEN && !transmitter_on) chip->data[UCSR0A] |= UDRE;
    transmitter_on = value & TXEN;
}

static uint8_t read_pins(avr_t *chip, avr_io_addr_t address, void *unused) {
    (void)unused;
    if (address == PINC) return bus.stuck ? 0 : I2C_PINS;
    return button_pressed ? chip->data[PORTD] & EMERGENCY_PIN : 0; /* high only with the pull-up on */
}

static avr_cycle_count_t feed_uart(avr_t *chip, avr_cycle_count_t when, void *unused) {
    (void)unused;
    avr_raise_irq(avr_io_getirq(chip, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), queue[queue_tail++]);
    return queue_head == queue_tail ? 0 : when + BYTE_US * CYCLES_PER_US;
}

/* Keeps a sleeping chip from skipping past the end of a slice. */
static avr_cycle_count_t mark_time(avr_t *chip, avr_cycle_count_t when, void *unused) {
    (void)when, (void)unused;
    return chip->cycle + 1;
}

static void skip_sleep(avr_t *chip, avr_cycle_count_t duration) { (void)chip, (void)duration; }

/* The data sheet has a watchdog interrupt that is never served end in a reset at the next time-out.
 * simavr 1.6 only raises it again, unless WDIE is cleared. */
static void arm_watchdog_reset(void) {
    bool is_unserved = avr->data[WDTCSR] & WDIF && !avr->sreg[S_I];
    if (is_unserved && avr->data[WDTCSR] & WDE) avr->data[WDTCSR] &= ~WDIE;
}

static void run_slice(uint64_t until_us) {
    arm_watchdog_reset();
    if (queue_head != queue_tail && !avr_cycle_timer_status(avr, feed_uart, NULL))
        avr_cycle_timer_register_usec(avr, BYTE_US, feed_uart, NULL);
    avr_cycle_timer_register(avr, until_us * CYCLES_PER_US - cycles, mark_time, NULL);
    bool was_disabled = outputs_disabled();
    while (now_us() < until_us) {
        avr_cycle_count_t before = avr->cycle;
        int state = avr_run(avr);
        if (state == cpu_Crashed || state == cpu_Done) {
            fprintf(stderr, "harness: the firmware crashed at 0x%04x\n", (unsigned)avr->pc);
            exit(1);
        }
        cycles += avr->cycle >= before ? avr->cycle - before : 1;
        pins_watch(avr, cycles);
    }
    if (outputs_disabled() != was_disabled) report_pulses();
}

static void reset(void) {
    avr_reset(avr);
    avr->data[MCUSR] |= EXTRF;
    memset(avr->data + RAM_START, PAINT, avr->ramend + 1 - RAM_START);
    report_pulses();
}

static void plug_boards(int count) {
    bus.plugged_count = count;
    for (int chip = count; chip < CHIP_COUNT; chip++) chip_power_on(&bus.chips[chip]);
    report_pulses();
}

static void hang(bool masked) {
    uint8_t jump_to_itself[] = {0xFF, 0xCF};
    /* Asleep, the program is neither in an interrupt nor masking them. */
    for (int tries = 0; tries < 100000 && avr->state != cpu_Sleeping; tries++) run_slice(now_us() + 10);
    memcpy(avr->flash + HANG_ADDRESS, jump_to_itself, sizeof jump_to_itself);
    avr->pc = HANG_ADDRESS;
    avr->state = cpu_Running;
    if (masked) avr_sreg_set(avr, S_I, 0);
}

static void report_edges(uint64_t from_cycle) {
    printf("edges %" PRIu64, now_us());
    pins_print_edges(from_cycle);
    putchar('\n');
}

static void report_ram(void) {
    int untouched = 0, longest = 0;
    for (int address = RAM_START; address <= avr->ramend; address++) {
        untouched = avr->data[address] == PAINT ? untouched + 1 : 0;
        if (untouched > longest) longest = untouched;
    }
    printf("ram %" PRIu64 " %d\n", now_us(), avr->ramend + 1 - RAM_START - longest);
}

/* Returns the lowest address of the file. */
static uint32_t load(const char *path) {
    ihex_chunk_p chunks;
    int count = read_ihex_chunks(path, &chunks);
    if (count <= 0) exit(2);
    for (int chunk = 0; chunk < count; chunk++)
        avr_loadcode(avr, chunks[chunk].data, chunks[chunk].size, chunks[chunk].baseaddr);
    return chunks[0].baseaddr;
}

static void build_board(int file_count, char **files) {
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = CYCLES_PER_US * 1000000;
    avr->log = LOG_NONE;
    avr->sleep = skip_sleep;
    for (int file = 0; file < file_count; file++) avr->reset_pc = load(files[file]);
    avr->codeend = avr->flashend;

    uint32_t no_echo_or_sleep = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_sleep);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
    avr_register_io_write(avr, UCSR0B, on_uart_control, NULL);
    avr->io[AVR_DATA_TO_IO(PINC)].r.c = avr->io[AVR_DATA_TO_IO(PIND)].r.c = read_pins;
    bus.on_stop = report_pulses;
    bus_attach(avr);
    reset();
}

static void run(uint64_t until_us) {
    while (now_us() < until_us) run_slice(now_us() + SLICE_US < until_us ? now_us() + SLICE_US : until_us);
    puts("done");
    fflush(stdout);
}

int main(int count, char **arguments) {
    if (count < 2 || count > 3) {
        fputs("usage: harness FIRMWARE.hex [BOOTLOADER.hex]\n", stderr);
        return 2;
    }
    build_board(count - 1, arguments + 1);
    char command[16];
    uint64_t value;
    while (scanf("%15s %" SCNu64, command, &value) == 2) {
        if (!strcmp(command, "run")) run(value);
        else if (!strcmp(command, "send")) queue[queue_head++] = value;
        else if (!strcmp(command, "reset")) reset();
        else if (!strcmp(command, "button")) button_pressed = value;
        else if (!strcmp(command, "boards")) plug_boards(value < CHIP_COUNT ? value : CHIP_COUNT);
        else if (!strcmp(command, "stuck")) bus.stuck = value;
        else if (!strcmp(command, "hang")) hang(value);
        else if (!strcmp(command, "rf")) printf("rf %" PRIu64 " %d\n", now_us(), pins_rf_enabled(avr));
        else if (!strcmp(command, "edges")) report_edges(value);
        else if (!strcmp(command, "ram")) report_ram();
        else return 2;
    }
    return 0;
}
