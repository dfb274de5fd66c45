/* Which of the host's addresses a link has, and which one it speaks from. */
#pragma once

#include "linux/interfaces.h"

/* `entry` is the interface's in `config`. */
struct link_status addresses_link_status(const struct interfaces *interfaces,
					 const struct known_interface *known, enum family family,
					 const struct config *config,
					 const struct interface_config *entry);
