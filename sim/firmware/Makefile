# make         the firmware, and the harness that runs it under libsimavr
# make fuzz    the firmware's logic for this computer, with sanitizers
# make native  the same as a library, for the trial of a million noisy commands

FIRMWARE := ../../firmware
LOGIC := $(filter-out %/board.c %/board_switch.c %/main.c,$(wildcard $(FIRMWARE)/*.c))
FLAGS := -std=gnu11 -O2 -g -Wall -Wextra -Werror
SIMAVR_FLAGS = $(patsubst -I%,-isystem %,$(shell pkg-config --cflags simavr))

all: firmware build/harness

firmware:
	$(MAKE) -C $(FIRMWARE)

fuzz: build/fuzz

native: build/native.so

build/harness: harness.c bus.c pins.c pwm_chip.c $(wildcard *.h) Makefile
	mkdir -p build
	$(CC) $(FLAGS) $(SIMAVR_FLAGS) $(filter %.c,$^) $(shell pkg-config --libs simavr) -lelf -o $@

build/fuzz: fuzz.c pwm_chip.c $(LOGIC) $(wildcard *.h $(FIRMWARE)/*.h) Makefile
	mkdir -p build
	$(CC) $(FLAGS) -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all \
		-I$(FIRMWARE) $(filter %.c,$^) -lm -o $@

build/native.so: native.c pwm_chip.c $(LOGIC) $(wildcard *.h $(FIRMWARE)/*.h) Makefile
	mkdir -p build
	$(CC) $(FLAGS) -Wno-unused-parameter -shared -fPIC -fno-semantic-interposition -flto \
		-I$(FIRMWARE) $(filter %.c,$^) -lm -o $@

clean:
	rm -rf build

.PHONY: all firmware fuzz native clean
.DELETE_ON_ERROR:
