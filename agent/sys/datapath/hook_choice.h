/* Which hook is safe on an interface. TC ingress is always attached; XDP may go in front of it. */
#pragma once

#include "sys/agent.h"

enum hook {
	HOOK_TC,
	HOOK_XDP_GENERIC,
	HOOK_XDP_NATIVE,
};

struct hook_choice {
	enum hook hook;
	const char *reason; /* static text, for `show lans` */
};

/* If the attach fails, or another program holds the XDP hook, the loader falls back to TC. */
struct hook_choice hook_choose(const struct interface *interface, enum attach_mode mode,
			       const struct config *config);
/* The enum gate_flag bits that say who may redirect to an interface that has `attached`. */
uint8_t hook_target_flags(const struct interface *interface, enum hook attached);
