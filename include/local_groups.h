/* The routed groups that programs on the router have joined, and where. */
#pragma once

#include "types.h"

#define LOCAL_GROUPS_MAX 4096

/* A set of interfaces is one word. One that only seems to be in it costs the stack a copy. */
SHARED __u64 interface_bit(__u32 ifindex)
{
	return 1ULL << ifindex % 64;
}
