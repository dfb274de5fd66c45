/*
 * What outlives the agent: a set of facts, one a line, such as "drained eth1 ipv4". A thread writes
 * the file, atomically, so a slow or full disk stalls nothing. Facts that this version does not
 * know are kept, for the version that wrote them.
 */
#pragma once

#include "base/timer.h"

#define FACT_SIZE 128

struct state_fact {
	char text[FACT_SIZE];
};

__attribute__((format(printf, 1, 2))) struct state_fact state_fact(const char *format, ...);

/* Never fails: without a usable file there are no facts. `failures` counts failed writes. */
struct state_file *state_file_open(const char *directory, struct clock *clock, uint64_t *failures);
/* Waits a moment for the last write. */
void state_file_close(struct state_file *state);
/* Removes the file and its folder. */
bool state_file_remove(const char *directory);

bool state_file_has(const struct state_file *state, const char *fact);
void state_file_set(struct state_file *state, const char *text, bool holds);
