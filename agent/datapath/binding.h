/*
 * One program on one hook of one interface. It never displaces anybody else's, and it outlives the
 * agent: as a pinned link, or as a clsact filter where there is no tcx (before Linux 6.6) or
 * nothing can be pinned. Only XDP without pins ends with the agent, and then TC goes on alone.
 */
#pragma once

#include <errno.h>

#include "datapath/pins.h"

/* An egress filter needs the clsact qdisc, and an `ingress` qdisc has its place. */
#define BINDING_WRONG_QDISC EMEDIUMTYPE

enum binding_point {
	BINDING_INGRESS,
	BINDING_EGRESS,
	BINDING_XDP_GENERIC,
	BINDING_XDP_NATIVE,
	BINDING_POINT_COUNT,
};

struct binding {
	const struct pins *pins; /* may be NULL */
	const char *instance;
	uint32_t ifindex;
	enum binding_point point;
	int program_fd;
	int link_fd;		  /* or -1 */
	uint32_t filter_priority; /* or 0 */
};

bool binding_is_attached(const struct binding *binding);
/* If an earlier agent left a program here, swaps ours in without a gap. */
void binding_adopt(struct binding *binding);
/* Returns 0 or an errno. Attach ingress before egress. */
int binding_attach(struct binding *binding);
/* False if somebody has detached or replaced it. */
bool binding_is_intact(const struct binding *binding);
/* Returns whether its pin had to be put back. */
bool binding_restore_pin(const struct binding *binding);
void binding_detach(struct binding *binding);
/* Lets go, and leaves the program attached. */
void binding_release(struct binding *binding);

/* Whether this name under links/ is that of one of the interface's bindings. */
bool binding_pin_is_for(const char *name, uint32_t ifindex);
/* Removes the instance's clsact filters from every interface of this namespace. */
void bindings_remove_filters(const char *instance);
