#include "base/counters.h"

static const struct {
	const char *name, *help;
} counters[] = {
#define COUNTER(identifier, name, help) {name, help},
#include "base/counters.def"
#undef COUNTER
};

const char *counter_name(enum counter counter)
{
	return counters[counter].name;
}

const char *counter_help(enum counter counter)
{
	return counters[counter].help;
}
