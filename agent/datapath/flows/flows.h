/* The flow maps, and the traffic events. */
#pragma once

#include "datapath/attach/hook_choice.h"
#include "datapath/flows/output_lists.h"
#include "datapath/internal.h"
#include "flow.h"

/* A count of the whole map, and then the repair of what it lacks, in slices. */
struct stocktaking {
	struct timer timer;
	enum {
		STOCK_IDLE,
		STOCK_COUNTING, /* changes wait, and one that cannot spoils the count */
		STOCK_RESTORING,
	} phase;
	uint32_t position; /* in the map, or among the tree's flows */
	size_t found, restored;
};

struct flows {
	struct datapath *datapath;
	size_t count;			/* in the kernel */
	struct pending_change *pending; /* by key, oldest first */
	struct timer flush;
	bool adopted;	 /* until then, the tree knows less than the kernel, and changes wait */
	bool incomplete; /* the kernel could not take a flow */
	bool miscounted; /* the users of the lists must be counted again */
	struct output_lists *lists;
	struct link_hook *hooks; /* by slot, as in the kernel */
	uint32_t audit_position;
	size_t audit_seen; /* since that was 0 */
	bool churned;	   /* flows have come or gone since then */
	bool in_doubt;	   /* the tree's flows are being looked for in the map */
	uint32_t tree_cursor;
	struct stocktaking stock;
	nsec_t watches_expired;
	struct throttle throttle;
};

static inline bool router_forwards(const struct router *router)
{
	return config_forwards(router->config);
}

/* Before the load: sizes the maps. */
void flows_configure(struct pimlatch_bpf *bpf, const struct config *config);
/* After the load. The pinned maps may hold an earlier agent's flows, which must keep flowing. */
struct flows *flows_open(struct datapath *datapath);
void flows_close(struct flows *flows);
/* As datapath_set_flow(), but a merge stays as it is. */
bool flows_set_route(struct flows *flows, const struct flow_spec *spec);
/* Makes the cache say what `flows` does. Returns the line that the flow had before, if any. */
struct cached_flow *flows_write_line(struct datapath *datapath, const struct flow_key *key,
				     struct flow_route route);
/* Writes what is batched, and returns how many flows that changed. */
size_t flows_flush(struct flows *flows);
size_t flows_read_outputs(const struct flows *flows, struct flow_route route,
			  struct output outputs[FLOW_OUTPUTS_MAX]);
uint64_t flows_seal(const struct flow_key *key, struct flow_route route, const struct addr *rp);
/* An event of a type from EVENT_FIRST_FLOW_TYPE on. `link` is NULL unless it is running. */
void flows_event(struct flows *flows, struct link *link, const struct event_header *event);
/* Ends the flow watches that are idle, and all those in `slot` unless it is NO_LINK. */
void flows_expire_watches(const struct flows *flows, uint32_t slot);

/* held_packets.c */

void flows_release_packet(struct flows *flows, struct link *link, const struct event_header *event);

/* link_hooks.c */

/* Tells the programs what they may do on a link whose interface has `attached`. */
void flows_set_hook(struct flows *flows, const struct link *link, enum hook attached,
		    bool has_guests);
/* Call before a link's slot is freed. */
void flows_forget_link(struct flows *flows, const struct link *link);

/* flows_audit.c */

/*
 * Once the links are added: gives each inherited flow to tree_adopt_flow(), without the links that
 * are gone (NULL in datapath->links), and deletes those that have no input left.
 */
void flows_adopt(struct flows *flows);
/* flows_expire_watches() walks every flow, so the agent leaves it to the `links` thread. */
void flows_expire_watches_soon(struct flows *flows, uint32_t slot);
/* Checks a slice of the maps against the tree, and repairs and reports what is amiss. */
void flows_audit(struct flows *flows);
