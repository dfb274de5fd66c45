/*
 * Fits our programs to one interface. Nearly every step takes RTNL, which a driver may hold for
 * seconds, and a detach also waits for an RCU grace period. So this runs on the links thread alone.
 */
#pragma once

#include "datapath/hook_choice.h"
#include "datapath/program.h"

struct fitting_plan {
	struct interface interface;
	enum attach_mode mode;
	bool forwards, needs_egress;
};

struct fitting_order {
	struct fitting_plan plan;
	bool plan_is_new;   /* else this is an audit */
	bool redirected_to; /* the programs may be redirecting to the XDP hook */
};

struct fitting_report {
	enum hook hook;
	const char *reason;
	int error, xdp_error; /* errnos: of TC, and of an XDP hook that has just been refused */
	bool has_guests;
	bool repaired;
	bool wants_redirects_stopped; /* and then the same order again */
};

struct fitting {
	struct program programs[HOOK_COUNT];
	enum hook refused; /* the XDP hook that failed, and is not tried again; else HOOK_TC */
	nsec_t guests_known_until;
	struct fitting_report report;
};

/* Our programs take the place of any that an earlier agent left there. */
void fitting_adopt(struct fitting *fitting);
/* Attaches, repairs and detaches to suit the plan. */
void fitting_fit(struct fitting *fitting, const struct fitting_order *order);
/* With `keep`, the programs stay attached. */
void fitting_remove(struct fitting *fitting, bool keep);
