/* The RF-enable pin, which goes low by itself unless the host keeps renewing it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define LEASE_LONGEST_MS 4500

/* Sets the pin high for this long from now. A duration of 0 sets it low. */
void lease_set(uint16_t duration_ms);
/* Sets the pin low if its time is up. */
void lease_expire(void);
bool lease_is_held(void);
