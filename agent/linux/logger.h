/* The running agent's log sink. A thread writes the lines, so a stalled reader blocks nothing. */
#pragma once

#include "config/config.h"

/* Takes over base/log. If no thread can be had, lines go on being written directly. */
void logger_open(int descriptor);
void logger_configure(const struct config *config);
/* Where to count the lines that found the queue full, or NULL. */
void logger_count_drops(uint64_t *counter);
/* Waits a moment for the lines that are still queued. */
void logger_close(void);
