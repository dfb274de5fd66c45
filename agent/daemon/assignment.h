/* A configured name, and the one interface that bears it. A new interface gets a new assignment. */
#pragma once

#include "linux/interfaces.h"

struct assignment {
	struct agent *agent;
	char name[INTERFACE_NAME_SIZE];
	const struct interface_config *config;
	uint32_t ifindex; /* 0 while there is no such interface */
	uint64_t serial;
	int claim;
	struct link *links[FAMILY_COUNT];

	/* The roster's */
	bool admitted, turned_away; /* by the limits */
	nsec_t retry_at, retry_delay;
	UT_hash_handle hh;
};

/* `known` is NULL for a name that no interface has. */
struct assignment *assignment_create(struct agent *agent, const char *name,
				     const struct known_interface *known,
				     const struct interface_config *config);
void assignment_destroy(struct assignment *assignment, enum stop_reason reason);

/* NULL if it is gone. It may have another name by now. */
const struct known_interface *assignment_interface(const struct assignment *assignment);
/* Ends the links that `config` has no place for. */
void assignment_set_config(struct assignment *assignment, const struct interface_config *config);

/* Whether assignment_complete() has nothing left to do. */
bool assignment_is_complete(const struct assignment *assignment);
/* Keeps other agents off the interface. Logs the cause of a failure. */
bool assignment_claim(struct assignment *assignment, nsec_t patience);
/* Makes the links, claims the interface and begins to attach. Logs the cause of a failure. */
bool assignment_complete(struct assignment *assignment);
bool assignment_failed_to_attach(const struct assignment *assignment);
/* Tells the links what is new; this is what starts and stops them. */
void assignment_update(struct assignment *assignment);
