/*
 * A new source has no flow until the agent has installed one. Its first packets wait in the queue
 * of flow events, and the agent then has them forwarded. Later ones queue behind them, for order.
 */
#pragma once

#include "flow.h"
#include "wire.h"

/* Of one source: those that wait at a time, and those that may take this way in all. */
#define HELD_AT_ONCE_MAX 64
#define HELD_IN_ALL_MAX 1024
/* From the first packet on. So an agent that hangs holds up no flow for longer. */
#define HELD_LIFETIME TICKS(SEC_NS)

/* It has the same index as the source's `struct event_throttle`, and the same tag. */
struct held_source {
	__u32 tag;
	__u32 reported; /* the tick when the agent was told of it */
	__u32 waiting;	/* packets. The programs add to this, and the agent takes away */
	__u32 total;
};

/* The agent fills this in, and runs release_packet(). */
struct released_packet {
	struct event_header header;
	__u8 bytes[PACKET_MAX];
};

SHARED bool held_too_long(const struct held_source *source, nsec_t now)
{
	return (__s32)(TICKS(now) - source->reported) >= (__s32)HELD_LIFETIME;
}
