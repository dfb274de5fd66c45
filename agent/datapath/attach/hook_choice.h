/* Which hook is safe on an interface. TC ingress is always attached; XDP may go in front of it. */
#pragma once

#include "linux/interfaces.h"

enum hook {
	HOOK_TC,
	HOOK_XDP_GENERIC,
	HOOK_XDP_NATIVE,
	HOOK_TC_EGRESS, /* never a choice: it holds the gate of gate mode */
	HOOK_TC_LOOP,	/* nor this one, also at egress, for programs on the router */
	HOOK_COUNT,
};

struct hook_choice {
	enum hook hook;
	const char *reason; /* static text, for `show lans` */
	bool keeps_root; /* with TC: the XDP root stays, idle, since to detach may reset the NIC */
};

/* What an interface's driver can do. */
struct driver_facts {
	bool redirects;	  /* it runs native XDP, and takes the frames that others redirect to it */
	bool strips_tags; /* XDP cannot tell one VLAN from another */
	bool has_guests;
	bool lacks_queues; /* it drops what is redirected to it on some CPUs */
	bool has_root;	   /* it runs our XDP root already */
};

struct driver_facts driver_examine(const struct interface *interface);
/* An SR-IOV virtual function, which ignores IFF_ALLMULTI without an error unless it is trusted. */
bool driver_is_virtual_function(const struct interface *interface);
/* It listens to a second unicast MAC, which is all that shows of a macvlan in a container. */
bool driver_has_guests(const struct interface *interface);

/* If the attach fails, or another program holds the XDP hook, the loader falls back to TC. */
struct hook_choice hook_choose(const struct interface *interface, enum attach_mode mode,
			       bool forwards, bool has_root);
/* The same, from facts that are given. */
struct hook_choice hook_for_driver(const struct interface *interface, enum attach_mode mode,
				   struct driver_facts driver);
