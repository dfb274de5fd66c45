/*
 * One program on one hook of one interface. It never displaces anybody else's, and it outlives the
 * agent: as a pinned link, or as a clsact filter where there is no tcx (before Linux 6.6) or
 * nothing can be pinned. Only XDP without pins ends with the agent, and then TC goes on alone.
 */
#pragma once

#include <errno.h>

#include "datapath/attach/hook_choice.h"
#include "datapath/pins/pins.h"

/* An egress filter needs the clsact qdisc, and an `ingress` qdisc has its place. */
#define PROGRAM_WRONG_QDISC EMEDIUMTYPE

struct program {
	const struct pins *pins; /* may be NULL */
	const char *instance;
	uint32_t ifindex;
	enum hook hook;
	int program_fd;
	int link_fd;		  /* or -1 */
	uint32_t filter_priority; /* or 0 */

	/* At native XDP the link holds a root (xdp_root.h), which jumps to the program. */
	uint32_t root_id; /* or 0 */
	int root_map_fd;
	bool is_idle; /* the root passes every frame */
};

bool program_is_attached(const struct program *program);
/* If an earlier agent left a program here, swaps ours in without a gap. */
void program_adopt(struct program *program);
/* Returns 0 or an errno. Attach ingress before egress. */
int program_attach(struct program *program, bool prefers_filter);
/* False if somebody has detached or replaced it. */
bool program_is_intact(const struct program *program);
/* Returns whether a pin, or the root's target, had to be put back. */
bool program_restore(const struct program *program);
/* Takes a program at native XDP out of the way, or back, without a call to the driver. */
void program_set_idle(struct program *program, bool is_idle);
void program_detach(struct program *program);
/* Lets go, and leaves the program attached. */
void program_release(struct program *program);

/* Whether this name under links/ is that of one of the interface's programs. */
bool program_pin_is_for(const char *name, uint32_t ifindex);
/* Removes the instance's clsact filters from every interface of this namespace. */
void program_remove_filters(const char *instance);
