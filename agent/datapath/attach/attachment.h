/*
 * All our programs on one interface, which its links of both families share. Nearly every step
 * takes RTNL, which a driver may hold for seconds, and a detach also waits for an RCU grace period.
 * So the main loop hands a plan to the RTNL thread, and acts on its report.
 */
#pragma once

#include "datapath/attach/program.h"
#include "datapath/internal.h"

struct attachment_plan {
	struct interface interface;
	enum attach_mode mode;
	bool forwards, needs_egress, needs_loop, prefers_filter;
	bool is_new;	    /* else this is an audit */
	bool redirected_to; /* the programs may be redirecting to the XDP hook */
};

struct attachment_report {
	enum hook hook;
	const char *reason;
	int error, xdp_error; /* errnos: of TC, and of an XDP hook that has just been refused */
	int loop_error;
	bool has_guests;
	bool repaired;
	bool wants_redirects_stopped; /* and then the same plan again */
};

struct attachment {
	struct work removal;
	struct attachment *prev, *next;
	struct datapath *datapath;
	uint32_t ifindex;
	struct link *links[FAMILY_COUNT];
	enum attachment_state state;
	struct attachment_plan next_plan;
	struct attachment_report report; /* the latest */
	bool busy;			 /* `visit` is under way */

	/* The thread's */
	struct work visit;
	struct attachment_plan plan;
	struct attachment_report result;
	struct program programs[HOOK_COUNT];
	enum hook refused; /* the XDP hook that failed, and is not tried again; else HOOK_TC */
	nsec_t guests_known_until;
	bool keep;
};

/* False while it is inherited and has no link yet, and once it is removed. */
static inline bool attachment_is_used(const struct attachment *attachment)
{
	return attachment->links[FAMILY_IPV4] || attachment->links[FAMILY_IPV6];
}

struct attachment *attachment_find(const struct datapath *datapath, uint32_t ifindex);
/* Finds or makes it. Our programs take the place of any that an earlier agent left there. */
struct attachment *attachment_get(struct datapath *datapath, uint32_t ifindex);
/* Has it attached and detached to suit the link's interface and config. */
void attachment_update(struct attachment *attachment, const struct link *link);
/* Has it looked over, and repaired if something was detached or unpinned. */
void attachment_review(struct attachment *attachment);
/* With `keep`, the programs stay attached. */
void attachment_free(struct attachment *attachment, bool keep);
