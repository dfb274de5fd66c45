/* Capabilities. Linux keeps them for each thread, so each thread drops its own. */
#pragma once

#define PRIVILEGE_REMEDY \
	"run as root, or grant CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN, CAP_NET_RAW and CAP_SYS_NICE"

enum privilege {
	PRIVILEGE_NONE,	   /* for a thread that only uses descriptors and the agent's own files */
	PRIVILEGE_RUNNING, /* BPF, PERFMON, NET_ADMIN and NET_RAW: interfaces come and go */
};

/* The name of a capability without which no agent can start, or NULL. */
const char *privilege_missing(void);
/* For good: no program that the thread starts can gain more. */
void privilege_drop(enum privilege keep);
