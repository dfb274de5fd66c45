/*
 * Flow watch. A router sees a flow twice: its own copy on the way to a LAN, and any other router's
 * on that LAN. The two may be on different CPUs, so each side writes only its own fields.
 */
#pragma once

#include "data_packet.h"
#include "gate.h"

#define WATCH_PACKETS 3
#define LAG_MAX SEC_NS		   /* a DR that is later than this had failed */
#define OVERLAP_MAX (100 * MSEC)   /* two forwarders for longer than this need an Assert */
#define OVERLAP_PAUSE (5 * SEC_NS) /* a pause that ends an overlap */
#define WATCH_LIFETIME (300 * SEC_NS)

/* Another router's copy makes the entry, so nothing is covered that a switch never shows us. */
SHARED bool add_watch(const struct watch_key *key, const struct watch *watch);
SHARED struct watch *find_watch(const struct watch_key *key);

SHARED bool watch_is_idle(const struct watch *watch, nsec_t now)
{
	return now > later(watch->last_own, watch->last_other) + WATCH_LIFETIME;
}

SHARED bool is_watching(const struct gate *gate, nsec_t now)
{
	return gate->flow_watch_ns || now >= gate->lease_until;
}

/*
 * Where our feed lags the DR's, our copies come after their answers. A run that ended so soon
 * after the DR's last copy is therefore no sign of anything, once the flow has paused.
 */
SHARED bool own_run_is_answered(const struct watch *watch, nsec_t now, nsec_t patience)
{
	return watch->last_other > watch->last_own ||
	       (now > watch->last_own + patience && watch->last_own < watch->last_other + patience);
}

/* Notes our own copy for a LAN. `patience` is 0 unless we may cover; returns whether to. */
SUBPROGRAM int watch_own_copy(const struct data_packet *packet, __u32 slot, nsec_t patience)
{
	if (!packet)
		return false;

	struct watch_key key = {.flow = packet->key, .slot = slot};
	struct watch *watch = find_watch(&key);

	if (!watch)
		return false;
	if (!patience || !watch->own_run || own_run_is_answered(watch, packet->now, patience)) {
		watch->own_run_start = packet->now;
		watch->own_run = 0;
		watch->covered = 0;
	}
	watch->last_own = packet->now;
	if (!patience)
		return false;
	watch->own_run += watch->own_run < WATCH_PACKETS;
	if (watch->own_run < WATCH_PACKETS || packet->now < watch->own_run_start + patience)
		return false;
	watch->covered++;
	return true;
}

/* The other router's copy belongs to our run if it is nearer to that than its last one was. */
SHARED void measure_lag(const struct watch *watch, nsec_t now, struct flow_entry *flow)
{
	nsec_t lag = now - watch->own_run_start;

	if (!watch->own_run || watch->own_run_start <= watch->last_other || lag >= LAG_MAX ||
	    lag >= watch->own_run_start - watch->last_other)
		return;
	if (flow && lag > flow->dr_lag)
		flow->dr_lag = lag;
	count_many(KERNEL_WATCH_DUPLICATES, watch->covered);
}

/* A few duplicates are the normal end of a cover, however far apart a stall has put them. */
SHARED bool overlap_lasts(struct watch *watch, nsec_t now)
{
	if (!watch->overlaps)
		watch->overlap_start = now;
	watch->overlaps += watch->overlaps < WATCH_PACKETS;
	return watch->overlaps == WATCH_PACKETS && now >= watch->overlap_start + OVERLAP_MAX;
}

enum sighting {
	SIGHTING_OWN_FEED = 1 << 0, /* our own copies arrive too */
	SIGHTING_COVERED = 1 << 1,  /* they have stopped */
	SIGHTING_OVERLAP = 1 << 2,  /* both have flowed for too long */
};

/* Notes another router's copy on a LAN. `flow` may be NULL. Returns enum sighting bits. */
SUBPROGRAM int watch_other_copy(const struct data_packet *packet, struct flow_entry *flow,
				nsec_t patience)
{
	if (!packet)
		return 0;

	struct watch_key key = {.flow = packet->key, .slot = packet->slot};
	struct watch *watch = find_watch(&key);
	nsec_t now = packet->now;

	if (!watch) {
		struct watch first = {.last_other = now, .other_run = 1};

		if (add_watch(&key, &first))
			return 0;
		count(KERNEL_WATCH_TABLE_FULL);
		return SIGHTING_OVERLAP;
	}

	bool alternates = watch->last_own > watch->last_other;

	if (alternates) {
		measure_lag(watch, now, flow);
		watch->other_run = 0;
	}
	watch->other_run += watch->other_run < WATCH_PACKETS;

	bool covered = watch->other_run == WATCH_PACKETS && now >= watch->last_own + patience;

	if (covered || now >= watch->last_other + OVERLAP_PAUSE)
		watch->overlaps = 0;

	bool overlaps = alternates && overlap_lasts(watch, now);

	watch->last_other = now;
	return (now < watch->last_own + LAG_MAX ? SIGHTING_OWN_FEED : 0) |
	       (covered ? SIGHTING_COVERED : 0) | (overlaps ? SIGHTING_OVERLAP : 0);
}
