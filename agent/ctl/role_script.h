/*
 * Runs `on-role-change`, one run at a time and on a thread of its own, so that not even a slow
 * exec can hold up the loop. A link that changes again while it waits runs once, with its new role.
 */
#pragma once

#include "ctl/instance.h"

struct role_script *role_script_open(const struct instance *instance);
void role_script_role_changed(struct role_script *script, const struct link *link);
/* Gives the runs that are left, such as those of a handover at exit, a short time to finish. */
void role_script_close(struct role_script *script);
