#include "datapath/hook_choice.h"

#include <string.h>

/* A frame must fit one page beside its headroom, since one in pieces cannot be broadcast. */
#define NATIVE_MTU_MAX 3000

struct hook_choice hook_for_driver(const struct interface *interface, enum attach_mode mode,
				   struct driver_facts driver)
{
	bool forced = mode == ATTACH_XDP, is_virtual = interface->kind[0];

	if (interface->master)
		return (struct hook_choice){HOOK_TC, "it is a port of another interface"};
	if (interface->has_uppers || driver.has_guests)
		return (struct hook_choice){HOOK_TC, "other interfaces are stacked on it"};
	if (!forced && is_virtual)
		return (struct hook_choice){HOOK_TC, "XDP is no faster on a virtual interface"};

	enum hook fallback = forced ? HOOK_XDP_GENERIC : HOOK_TC;

	if (interface->mtu > NATIVE_MTU_MAX)
		return (struct hook_choice){fallback, "the MTU is too large for native XDP"};
	if (!driver.redirects && !strcmp(interface->kind, "veth"))
		return (struct hook_choice){fallback, "the peer is not known to take XDP frames"};
	if (!driver.redirects)
		return (struct hook_choice){fallback, "the driver is not known to redirect safely"};
	if (!forced && driver.strips_tags)
		return (struct hook_choice){HOOK_TC, "the NIC hides VLAN tags: turn rxvlan off"};
	return (struct hook_choice){HOOK_XDP_NATIVE,
				    forced ? "set in the config" : "the driver supports it"};
}

struct hook_choice hook_choose(const struct interface *interface, enum attach_mode mode,
			       bool forwards)
{
	if (!forwards)
		return (struct hook_choice){HOOK_TC, "this instance forwards nothing itself"};
	if (mode == ATTACH_TC)
		return (struct hook_choice){HOOK_TC, "set in the config"};

	bool may_use_xdp = mode == ATTACH_XDP || !interface->kind[0];

	return hook_for_driver(interface, mode,
			       may_use_xdp ? driver_examine(interface) : (struct driver_facts){0});
}
