/* The kernel side: loads, pins and attaches the programs. Only this folder touches the maps. */
#pragma once

#include "datapath/pins/bpffs.h"
#include "linux/interfaces.h"
#include "linux/workqueue.h"
#include "proto/host.h"

/* `link->host`. The link's owner provides it, zeroed, and keeps `interface` up to date. */
struct datapath_link {
	struct interface interface;    /* ifindex 0 while it is absent */
	struct attachment *attachment; /* shared by an interface's two links; NULL until added */
	struct datapath *datapath;
	uint32_t slot;	     /* its index in the maps */
	bool has_watch_wait; /* until then, the gate keeps an earlier agent's */
	/* As last set, to repair an edited map from. */
	uint32_t watch_wait;
	struct table_self self;
	struct table_balance balance;
};

static inline struct datapath_link *datapath_link(const struct link *link)
{
	return link->host;
}

/*
 * Adopts what the instance has pinned. Calls `changed` when datapath_attachment_state() does. On
 * failure, logs one line with the cause and the remedy.
 */
struct datapath *datapath_open(const char *instance, struct loop *loop, struct router *router,
			       struct workqueue *rtnl, router_fn *changed);
/*
 * Call before the first link is added, when nothing else can refuse the start. Until then, what an
 * earlier agent left and this one cannot adopt goes on forwarding.
 */
void datapath_take_over(struct datapath *datapath);
/*
 * Call once the links of the first scan have been added and updated. Hands inherited flows to the
 * tree, and removes what an earlier agent left on interfaces that are no longer ours.
 */
void datapath_finish_adoption(struct datapath *datapath, const struct interfaces *interfaces);
/* With `keep`, the kernel goes on forwarding; else what is left is detached and unpinned. */
void datapath_close(struct datapath *datapath, bool keep);
/* Closes after a failed start: it keeps what it adopted, and leaves nothing else. */
void datapath_abandon(struct datapath *datapath);
/* Applies a reloaded config's rates. Returns NULL, or the key that needs a restart. */
const char *datapath_reconfigure(struct datapath *datapath, const struct config *config);

/* Begins to attach to the link's interface. Logs the cause of a failure. */
bool datapath_add_link(struct datapath *datapath, struct link *link);
/* The interface's MAC, MTU or carrier changed, or the link's config did. */
void datapath_update_link(struct link *link);
/* Call after the link has stopped, and before it is freed. With `keep`, the kernel is untouched. */
void datapath_remove_link(struct link *link, bool keep);

/* For the host_flow_ calls of proto/host.h. */
bool datapath_set_flow(struct datapath *datapath, const struct flow_spec *spec);
void datapath_delete_flow(struct datapath *datapath, const struct addr *source,
			  const struct addr *group);
bool datapath_flow_stats(struct datapath *datapath, const struct addr *source,
			 const struct addr *group, struct flow_stats *stats);

/* For programs on the router. From now on, every interface loops their packets back. */
void datapath_attach_loops(struct datapath *datapath);
/* Soon reads again which groups they have joined. */
void datapath_review_local_groups(struct datapath *datapath);
/* Whether one of them may have joined the group on the link; or any routed group, if NULL. */
bool datapath_is_joined_locally(const struct link *link, const struct addr *group);

/* The link's gate in the mapped array, or NULL. Any thread may store its lease, atomically. */
struct gate *datapath_gate(const struct link *link);

enum attachment_state {
	ATTACHMENT_PENDING,
	ATTACHMENT_FAILED, /* the cause is logged */
	ATTACHMENT_READY,  /* the link may run */
};

enum attachment_state datapath_attachment_state(const struct link *link);

struct attachment_view {
	const char *hook;   /* "xdp", "xdp-generic", "tc" or "none" */
	const char *reason; /* why that one */
};

struct attachment_view datapath_attachment(const struct link *link);
/* As it was found at the start. */
const struct pin_obstacle *datapath_pin_obstacle(const struct datapath *datapath);
/* Of an enum kernel_counter, over all CPUs. */
uint64_t datapath_count(const struct datapath *datapath, uint32_t counter);

/* Without an agent: removes the instance's programs and pins. */
bool datapath_cleanup(const char *instance);
/* Without an agent: loads the programs and lets them go. NULL, or the cause and the remedy. */
const char *datapath_probe(void);
