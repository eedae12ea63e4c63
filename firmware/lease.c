#include "lease.h"

#include "board.h"

static uint32_t renewed_ms;
static uint16_t granted_ms; /* 0 while the pin is low */

void lease_set(uint16_t duration_ms) {
    renewed_ms = board_time_ms();
    granted_ms = duration_ms;
    board_enable_rf(lease_is_held());
}

void lease_expire(void) {
    if (lease_is_held() && board_time_ms() - renewed_ms >= granted_ms) lease_set(0);
}

bool lease_is_held(void) { return granted_ms > 0; }
