/* One link's life on Linux: its memory, its place in the data path, and what it waits for. */
#pragma once

#include "linux/interfaces.h"

/* link_destroy() ends it. */
struct link *port_create(struct agent *agent, const char *name, enum family family,
			 const struct interface_config *config);
/* Begins to attach, if that is still to do. Logs the cause of a failure. */
bool port_attach(struct link *link, const struct known_interface *known);
/* Tells the link and the data path what is new of the interface, and of `config`. */
void port_update(struct link *link, const struct known_interface *known,
		 const struct interface_config *config);
void port_release(struct link *link, enum stop_reason reason);
void port_save_memory(const struct link *link);

/* Whether programs and pins stay in the kernel when a link ends for this reason. */
bool kernel_keeps_state(const struct agent *agent, enum stop_reason reason);
