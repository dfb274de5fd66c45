/*
 * All our programs on one interface, which its links of both families share. This is the main
 * loop's side: it orders the work from the links thread, and acts on the reports.
 */
#pragma once

#include "datapath/fitting.h"
#include "datapath/internal.h"
#include "linux/workqueue.h"

struct attachment {
	struct attachment *prev, *next;
	struct datapath *datapath;
	uint32_t ifindex;
	unsigned users; /* links; 0 while it is inherited and not yet claimed, and once removed */
	enum attachment_state state;
	struct fitting_order next_order;
	struct fitting_report report; /* the latest */
	bool busy;		      /* `visit` is under way */

	/* The thread's */
	struct work visit, removal;
	struct fitting_order order;
	struct fitting fitting;
	bool keep;
};

/* Finds or makes it. Our programs take the place of any that an earlier agent left there. */
struct attachment *attachment_get(struct datapath *datapath, uint32_t ifindex);
/* Has it attached and detached to suit the link's interface and config. */
void attachment_update(struct attachment *attachment, const struct link *link);
/* Has it looked over, and repaired if something was detached or unpinned. */
void attachment_audit(struct attachment *attachment);
void attachment_free(struct attachment *attachment, bool keep);
