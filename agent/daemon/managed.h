/*
 * A managed interface: a configured name, the one interface that bears it, and its link in each
 * family. A new interface of that name gets a new one.
 */
#pragma once

#include "daemon/agent.h"
#include "datapath/datapath.h"

struct managed {
	struct agent *agent;
	char name[INTERFACE_NAME_SIZE];
	const struct interface_config *config;
	uint32_t ifindex; /* 0 while there is no such interface */
	uint64_t serial;
	int lock;
	bool retiring;
	struct managed_link {
		struct datapath_link datapath;	   /* first, as it is `link->host` */
		struct link *link;		   /* or NULL */
		struct router_groups *groups;	   /* NULL while not joined */
		const struct awaited *waiting_for; /* as last logged, or NULL */
		struct lease_share *lease_shares;  /* of its heartbeats */
		bool retiring;
	} families[FAMILY_COUNT];

	/* The manager's */
	bool admitted, turned_away; /* by the limits */
	nsec_t retry_at, retry_delay;
	UT_hash_handle hh;
};

static inline struct managed_link *managed_link(const struct link *link)
{
	return link->host;
}

/* `known` is NULL for a name that no interface has. */
struct managed *managed_create(struct agent *agent, const char *name,
			       const struct known_interface *known,
			       const struct interface_config *config);
/* Stops its links for good, and says whether managed_destroy() would now be quick. */
bool managed_retire(struct managed *managed);
void managed_destroy(struct managed *managed, enum stop_reason reason);

/* NULL if it is gone. It may have another name by now. */
const struct known_interface *managed_interface(const struct managed *managed);
/* Ends the links that `config` has no place for. Ask again until it says that they are gone. */
bool managed_set_config(struct managed *managed, const struct interface_config *config);

/* Whether managed_attach() has nothing left to do. */
bool managed_is_attached(const struct managed *managed);
/* Keeps other agents off the interface. Logs the cause of a failure. */
bool managed_lock(struct managed *managed, nsec_t patience);
/* Makes the links, locks the interface and begins to attach. Logs the cause of a failure. */
bool managed_attach(struct managed *managed);
bool managed_failed_to_attach(const struct managed *managed);
/* Tells the links and the data path what is new; this is what starts and stops links. */
void managed_update(struct managed *managed);
/* For `struct instance`. */
const char *managed_obstacle(const struct link *link);
const struct awaited *managed_awaited(const struct link *link);
