/* The service manager's notify protocol, sd_notify(3). Without NOTIFY_SOCKET these do nothing. */
#pragma once

#include "types.h"

/* Never blocks. The message is lines such as READY=1. */
__attribute__((format(printf, 1, 2))) void notify_send(const char *format, ...);
/* How often WATCHDOG=1 is due, or NEVER. */
nsec_t notify_watchdog_interval(void);
