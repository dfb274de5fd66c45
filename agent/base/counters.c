#include "base/counters.h"

const struct counter_text counter_texts[COUNTER_COUNT] = {
#define COUNTER(identifier, name, help) {name, help},
#include "base/counters.def"
#undef COUNTER
};
