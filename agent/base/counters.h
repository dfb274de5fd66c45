/* The agent's counters. They are listed in counters.def. */
#pragma once

enum counter {
#define COUNTER(identifier, name, help) COUNT_##identifier,
#include "base/counters.def"
#undef COUNTER
	COUNTER_COUNT
};
