/*
 * Linux announces a NIC's lost carrier up to a second late, if any link of the host has changed
 * just before (linkwatch_urgent_event()). Asked, it answers at once. To ask takes RTNL, so a thread
 * does, and has the answer sent to the socket that hears the news of links.
 */
#pragma once

#include "linux/netlink.h"

#define CARRIER_POLLED_MAX 64

struct polled_interfaces {
	uint32_t ifindexes[CARRIER_POLLED_MAX];
	size_t count;
};

/* Logs the cause of a failure. */
struct carrier_poll *carrier_poll_open(const struct mnl_socket *news);
void carrier_poll_close(struct carrier_poll *poll);
/* The interfaces that are thought to have carrier. */
void carrier_poll_set(struct carrier_poll *poll, const struct polled_interfaces *interfaces);
