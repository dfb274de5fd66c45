/* What the test tools share: arguments, errors, clocks and pacing. Any error ends the tool. */
#pragma once

#include <stdint.h>

#include "base/address.h"

uint64_t number_argument(const char *text, uint64_t least, uint64_t most);
struct addr address_argument(const char *text);
int interface_argument(const char *name);

/* Returns `result`, unless it is negative: then it prints `what` and errno, and exits. */
long must(long result, const char *what);
void set_option(int fd, int level, int name, int value);

/* The clock that the kernel stamps received packets with. */
uint64_t wall_clock(void);

uint64_t monotonic_clock(void);
void sleep_until(uint64_t time); /* on the monotonic clock */

struct pacer {
	uint64_t rate; /* packets a second; 0: as fast as possible */
	uint64_t start;
	uint64_t released;
};

/* Sleeps until a packet is due, and returns how many are: from 1 to `most`. */
unsigned pacer_wait(struct pacer *pacer, unsigned most);
