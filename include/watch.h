/*
 * Flow watch. A router sees a flow twice: its own copy on the way to a LAN, and any other router's
 * on that LAN. The two may be on different CPUs, so each side writes only its own fields. A router
 * that forwards leaves its watches alone, except for a while after it has seen something amiss.
 */
#pragma once

#include "flow_events.h"
#include "gate.h"

#define WATCH_PACKETS 3
#define LAG_MAX SEC_NS		   /* a DR that is later than this had failed */
#define OVERLAP_MAX (100 * MSEC)   /* two forwarders for longer than this need an Assert */
#define OVERLAP_PAUSE (5 * SEC_NS) /* a pause that ends an overlap */
#define WATCH_LIFETIME (300 * SEC_NS)

/* A switch may hide the other's copies, so nothing is covered before one is seen, or asked for. */
static const struct watch new_watch = {.unarmed = true};

SHARED struct watch *find_watch(const struct watch_key *key);
/* Adds a `new_watch`. NULL if there is no room. */
SHARED struct watch *add_watch(const struct watch_key *key);
SHARED void delete_watch(const struct watch_key *key);

/* The packet's watch on a link, or NULL. Only an (S,G) flow has room for one. */
SHARED struct watch *watch_of(const struct data_packet *packet, struct flow_entry *flow, __u32 slot,
			      bool creates)
{
	if (flow && packet->has_own_flow && flow->watch.owner == slot + 1)
		return &flow->watch;

	struct watch_key key = {.flow = packet->key, .slot = slot};
	struct watch *watch = find_watch(&key);

	if (!creates)
		return watch;
	if (flow && packet->has_own_flow && !flow->watch.owner) {
		flow->watch = new_watch;
		if (watch) {
			flow->watch = *watch;
			delete_watch(&key);
		}
		watch = &flow->watch;
		watch->owner = slot + 1;
	} else if (!watch && !(watch = add_watch(&key))) {
		count(KERNEL_WATCH_TABLE_FULL);
		return NULL;
	}
	if (!watch->overlap_start)
		watch->overlap_start = packet->now;
	return watch;
}

SHARED bool watch_is_idle(const struct watch *watch, nsec_t now)
{
	return now > later(later(watch->last_own, watch->last_other), watch->overlap_start) +
			     WATCH_LIFETIME;
}

/* All CPUs read the gate, so this writes it once a second at most. */
SHARED void keep_watching(struct gate *gate, nsec_t now)
{
	if (gate->watch_until < now + OVERLAP_PAUSE)
		gate->watch_until = now + OVERLAP_PAUSE + SEC_NS;
}

/* Whether a copy that we forward must be noted. A flow whose own watch is free has no other. */
SHARED bool is_watched(const struct data_packet *packet, const struct flow_entry *flow,
		       const struct gate *gate)
{
	if (packet->now >= gate->lease_until)
		return true;
	return packet->now < gate->watch_until &&
	       (!flow || !packet->has_own_flow || flow->watch.owner);
}

/* When our last copy that was fit for the link came. The flow knows of those not noted. */
SHARED nsec_t own_copy_time(const struct data_packet *packet, const struct flow_entry *flow,
			    const struct gate *gate, const struct watch *watch)
{
	nsec_t arrived = flow && packet->has_own_flow ? flow->last_packet : 0;

	if (!watch)
		return arrived;
	return watch->unfit && arrived < gate->watch_until ? watch->last_own
							   : later(watch->last_own, arrived);
}

SHARED bool is_quiet(struct watch *watch, nsec_t now)
{
	if (watch->quiet_until && (__s32)(watch->quiet_until - TICKS(now)) <= 0)
		watch->quiet_until = 0; /* before the ticks wrap */
	return watch->quiet_until;
}

/*
 * Where our feed lags the DR's, our copies come after their answers. A run that ended so soon
 * after the DR's last copy is therefore no sign of anything, once the flow has paused.
 */
SHARED bool own_run_is_answered(const struct watch *watch, nsec_t now, nsec_t patience)
{
	return !watch->from_below && (watch->last_other > watch->last_own ||
				      (now > watch->last_own + patience &&
				       watch->last_own < watch->last_other + patience));
}

/* Notes our own copy. `patience` is 0 unless we may cover. */
SHARED void note_own_copy(struct watch *watch, nsec_t now, nsec_t patience)
{
	if (!patience || !watch->own_run || own_run_is_answered(watch, now, patience)) {
		watch->own_run_start = now;
		watch->own_run = 0;
		watch->covered = 0;
	}
	watch->last_own = now;
	watch->unfit = false;
	watch->own_run += patience && watch->own_run < WATCH_PACKETS;
	watch->missing = watch->own_run == WATCH_PACKETS && now >= watch->own_run_start + patience;
}

/* The other router's copy belongs to our run if it is nearer to that than its last one was. */
SHARED void measure_lag(const struct watch *watch, nsec_t now, struct flow_entry *flow)
{
	nsec_t lag = now - watch->own_run_start;

	if (!watch->own_run || !watch->last_other || watch->own_run_start <= watch->last_other ||
	    lag >= LAG_MAX || lag >= watch->own_run_start - watch->last_other)
		return;
	if (flow && lag > flow->dr_lag)
		flow->dr_lag = lag;
	count_many(KERNEL_WATCH_DUPLICATES, watch->covered);
}

/* A few duplicates are the normal end of a cover, however far apart a stall has put them. */
SHARED bool overlap_lasts(const struct watch *watch)
{
	return watch->overlaps == WATCH_PACKETS &&
	       watch->last_other >= watch->overlap_start + OVERLAP_MAX;
}

/* Whether the other's copies have come for `wait` since then, with none of ours. */
SHARED bool other_runs_alone(const struct watch *watch, nsec_t since, nsec_t wait)
{
	return watch->other_run == WATCH_PACKETS && watch->last_other >= since + wait;
}

/* The wait starts with the other's run, since our feed may lag at the start of a burst. */
SHARED bool is_starved(const struct watch *watch, nsec_t last_own, nsec_t wait)
{
	return other_runs_alone(watch, later(last_own, watch->overlap_start), wait);
}

/* Notes another sender's copy. `sends`: so do we. `is_below`: it has to stop for our cover. */
SHARED void note_other_copy(struct watch *watch, nsec_t now, bool sends, bool is_below)
{
	bool alternates = watch->last_own > watch->last_other;

	if (!sends || now >= watch->last_other + OVERLAP_PAUSE)
		watch->overlaps = 0;
	if (alternates) {
		if (!watch->overlaps)
			watch->overlap_start = now;
		watch->overlaps += sends && watch->overlaps < WATCH_PACKETS;
		watch->other_run = 0;
	}
	watch->other_run += watch->other_run < WATCH_PACKETS;
	watch->last_other = now;
	watch->unarmed = false;
	/* If the lower router does not stop, we do. */
	watch->from_below = is_below && (alternates || watch->from_below) && !overlap_lasts(watch);
}
