/* What comes of one reading of the config file. All who wait for that reading share it. */
#pragma once

#include "base/memory.h"
#include "config/changes.h"

enum reload_state {
	RELOAD_PENDING,
	RELOAD_APPLIED,
	RELOAD_REFUSED, /* and nothing changed */
};

struct reload_outcome {
	unsigned holders;
	enum reload_state state;
	struct config_error refusal;
	struct config_changes changes;
};

static inline struct reload_outcome *reload_outcome_create(void)
{
	struct reload_outcome *outcome = xcalloc(1, sizeof(*outcome));

	outcome->holders = 1;
	return outcome;
}

static inline void reload_outcome_release(struct reload_outcome *outcome)
{
	if (--outcome->holders)
		return;
	config_changes_free(&outcome->changes);
	free(outcome);
}
