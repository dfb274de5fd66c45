#include "datapath/attach/hook_choice.h"

#include <string.h>

/* A frame must fit one page beside its headroom, since one in pieces cannot be broadcast. */
#define NATIVE_MTU_MAX 3000

static struct hook_choice choose(enum hook hook, const char *reason)
{
	return (struct hook_choice){.hook = hook, .reason = reason};
}

static struct hook_choice safe_hook(const struct interface *interface, enum attach_mode mode,
				    struct driver_facts driver)
{
	bool forced = mode == ATTACH_XDP, is_virtual = interface->kind[0];

	if (interface->master)
		return choose(HOOK_TC, "it is a port of another interface");
	if (interface->has_uppers || driver.has_guests)
		return choose(HOOK_TC, "other interfaces are stacked on it");
	if (!forced && is_virtual)
		return choose(HOOK_TC, "XDP is no faster on a virtual interface");

	enum hook fallback = forced ? HOOK_XDP_GENERIC : HOOK_TC;

	if (interface->mtu > NATIVE_MTU_MAX)
		return choose(fallback, "the MTU is too large for native XDP");
	if (!driver.redirects && !strcmp(interface->kind, "veth"))
		return choose(fallback, "the peer is not known to take XDP frames");
	if (!driver.redirects)
		return choose(fallback, "the driver is not known to redirect safely");
	if (driver.lacks_queues)
		return choose(HOOK_TC,
			      "the NIC has fewer queues than the host has CPUs: see ethtool -L");
	if (!forced && !driver.has_root)
		return choose(HOOK_TC,
			      "to attach XDP may reset the NIC: set attach: xdp to allow that");
	if (!forced && driver.strips_tags)
		return choose(HOOK_TC, "the NIC hides VLAN tags: turn rxvlan off");
	return choose(HOOK_XDP_NATIVE, forced ? "set in the config" : "it is attached already");
}

struct hook_choice hook_for_driver(const struct interface *interface, enum attach_mode mode,
				   struct driver_facts driver)
{
	struct hook_choice choice = safe_hook(interface, mode, driver);
	bool is_nic = !interface->kind[0];

	if (driver.has_root && choice.hook != HOOK_XDP_NATIVE &&
	    (is_nic || (mode == ATTACH_XDP && choice.hook == HOOK_TC)))
		return (struct hook_choice){HOOK_TC, choice.reason, .keeps_root = true};
	return choice;
}

struct hook_choice hook_choose(const struct interface *interface, enum attach_mode mode,
			       bool forwards, bool has_root)
{
	if (!forwards)
		return choose(HOOK_TC, "this instance forwards nothing itself");
	if (mode == ATTACH_TC)
		return choose(HOOK_TC, "set in the config");
	if (interface->framing != FRAMING_ETHERNET)
		return choose(HOOK_TC, "it has no Ethernet header");

	bool may_use_xdp = mode == ATTACH_XDP || !interface->kind[0];
	struct driver_facts driver =
		may_use_xdp ? driver_examine(interface) : (struct driver_facts){0};

	driver.has_root = has_root;
	return hook_for_driver(interface, mode, driver);
}
