/* The agent's face to operators: the control socket, metrics, and the role-change command. */
#pragma once

#include "ctl/instance.h"

/* The caller holds the instance's lock. Logs the cause of a failure. */
struct control *control_open(const struct instance *instance);
/* The config is new. */
void control_reconfigure(struct control *control);
/* The link's role is new. `control` may be NULL. */
void control_role_changed(struct control *control, struct link *link);
void control_close(struct control *control);
