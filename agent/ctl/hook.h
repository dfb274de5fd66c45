/*
 * Runs `on-role-change`, one run at a time and each on a thread of its own, so that not even a slow
 * exec can hold up the loop. A link that changes again while it waits runs once, with its new role.
 */
#pragma once

#include "daemon/agent.h"

/* NULL, with errno set, on failure. */
struct hook *hook_open(struct agent *agent);
void hook_role_changed(struct hook *hook, const struct link *link);
/* Gives the runs that are left, such as those of a handover at exit, a short time to finish. */
void hook_close(struct hook *hook);
