/* The client's end of the control socket. */
#pragma once

#include "cli/complain.h"
#include "ctl/row.h"

struct call {
	const char *instance;
	const char *command;
	const char *operands[2]; /* NULL where absent */
	bool flag;
	unsigned patience; /* seconds of silence to put up with; 0 for the usual */
	row_sink *sink;
	void *context;
	/* Unless NULL, it takes any `error`, and the `notes`, which are then not printed. */
	json_t *outcome;
};

/* Passes rows to the sink, prints notes, reports an error, and returns once the agent hangs up. */
enum exit_code call_agent(const struct call *call);
/* False only if it is certain that no agent listens. */
bool call_may_find_agent(const char *instance);
