/* What the kernel programs count: the keys of the `counters` map. */
#pragma once

enum kernel_counter {
#define COUNTER(identifier, name, help) KERNEL_##identifier,
#include "control_counters.def"
#include "forward_counters.def"
#undef COUNTER
	KERNEL_COUNTER_COUNT
};
