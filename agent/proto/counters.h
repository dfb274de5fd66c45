/* The agent's counters. Each module lists its own in a counters.def. */
#pragma once

enum counter {
#define COUNTER(identifier, name, help) COUNT_##identifier,
#include "proto/counters.def"
#undef COUNTER
	COUNTER_COUNT
};

const char *counter_name(enum counter counter);
const char *counter_help(enum counter counter);
