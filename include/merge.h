/*
 * What becomes of a copy that has come by one of two paths. The first is entered in the ledger,
 * and cancels one from the other path, never from its own. The caller holds the pool's lock.
 */
#pragma once

#include "merge_layout.h"

/* After the skew, a credit still shows for so long that a copy is late, and not a new packet. */
#define LATE_LIFETIME (2 * SEC_NS)
#define MERGE_LAG_WEIGHT 8
#define TURNS_MAX 16
/* A path has had a gap if the other has brought so many packets first meanwhile. */
#define GAP_MIN 4
/* Numbers that lie further apart are from before and after a restart. */
#define REORDER_MAX 4096

enum copy_fate {
	COPY_FIRST,
	COPY_SECOND,
	COPY_LATE,
	COPY_MUTED,
};

struct merge_copy {
	struct held_facts facts;
	__u32 skew;
	__u8 is_muted;	/* it may cancel a credit, but is not sent */
	__u8 displaces; /* its entry has taken the place of one that was still needed */
};

SHARED struct port_path *port_path(struct merge_port *port, __u32 path)
{
	return &port->paths[opaque(path) % MERGE_PATHS];
}

SHARED struct credit_note *note_of(struct ledger_entry *entry)
{
	_Static_assert(sizeof(struct credit_note) == sizeof(*entry), "the arrays run in step");
	return (void *)((char *)entry + __builtin_offsetof(struct merge_bucket, notes));
}

/* The whole of an earlier count, from its low bits. */
SHARED __u64 widen(__u32 low, __u64 count)
{
	return count - (__u32)(count - low);
}

/* Identical datagrams share an entry, whose time therefore says nothing of the older ones. */
SHARED void expire_credits(struct port_path *path, nsec_t now, nsec_t skew)
{
	if (now <= path->checkpoint.time + skew)
		return;
	path->expired = path->checkpoint.firsts;
	path->repeats_spent = pick_later(path->repeats_spent, path->checkpoint.repeats);
	path->checkpoint.time = now;
	path->checkpoint.firsts = path->firsts;
	path->checkpoint.repeats = path->repeats;
}

/* Both paths have come to the same place, so each has passed all that the other brought before. */
SHARED void cancel_credit(struct merge_port *port, struct credit_note *note, nsec_t lag)
{
	struct port_path *owner = port_path(port, note->path),
			 *other = port_path(port, note->path ^ 1);

	owner->cancelled++;
	other->confirmed = other->firsts;
	if (note->is_repeat) {
		owner->repeats_spent++;
		return;
	}

	__s64 sample = note->path ? -lag : lag;

	owner->confirmed = pick_later(owner->confirmed, widen(note->number, owner->firsts));
	owner->repeats_spent =
		pick_later(owner->repeats_spent, widen(note->repeats, owner->repeats));
	other->repeats_spent = other->repeats;
	note->lag = lag + 1;
	port->turns = port->ahead_until = other->has_returned = 0;
	port->lag = port->lag
			    ? port->lag + ((sample - port->lag) >> __builtin_ctz(MERGE_LAG_WEIGHT))
			    : sample;
}

SHARED void note_packet(struct merge_port *port, __u32 path, nsec_t now)
{
	struct port_path *own = port_path(port, path);
	__u64 firsts = port_path(port, path ^ 1)->firsts;

	own->has_returned |= is_less(own->others_firsts + GAP_MIN - 1, firsts);
	own->others_firsts = firsts;
	own->last_packet = now;
	own->is_lost = false;
}

/*
 * A path that returns with a packet which the other has yet to bring is ahead. Until the other has
 * caught up, their repeats are different packets: none cancels, and only its own become credits.
 */
SHARED void note_return(struct merge_port *port, const struct held_facts *facts, nsec_t skew)
{
	struct port_path *own = port_path(port, facts->path);
	__u64 is_ahead = own->has_returned & (facts->is_repeat ^ 1);

	port->ahead = pick(is_ahead, facts->path, port->ahead);
	port->ahead_until = pick(is_ahead, facts->arrival + skew, port->ahead_until);
	own->has_returned ^= is_ahead;
}

SHARED void enter_first_copy(struct merge_port *port, struct ledger_entry *entry,
			     struct held_facts *facts, __u32 credits, bool recurs)
{
	struct port_path *path = port_path(port, facts->path);
	struct credit_note *note = note_of(entry);

	/* An entry's first credit was no repeat when it came. */
	path->repeats += facts->is_repeat + credits * (note->is_repeat ^ 1);
	facts->number = ++path->firsts;
	facts->repeats = path->repeats;
	*entry = (struct ledger_entry){facts->fingerprint, credits + 1, facts->arrival};
	*note = (struct credit_note){.number = path->firsts,
				     .repeats = path->repeats,
				     .path = facts->path,
				     .is_repeat = facts->is_repeat,
				     .recurs = recurs};
	if (port->last_first != facts->path && port->turns < TURNS_MAX) {
		port->turns++;
		port->apart_since = facts->arrival;
	}
	port->last_first = facts->path;
}

/* Fills in the rest of a first copy's facts. */
SHARED enum copy_fate judge_copy(struct merge_port *port, struct merge_bucket *bucket,
				 struct merge_copy *copy)
{
	struct held_facts *facts = &copy->facts;
	struct ledger_entry *entry = ledger_find(&bucket->ledger, facts->fingerprint);
	nsec_t now = facts->arrival, age = NEVER;
	__u64 credits = 0, is_uneven = is_less(now, port->ahead_until);

	note_packet(port, facts->path, now);
	expire_credits(&port->paths[0], now, copy->skew);
	expire_credits(&port->paths[1], now, copy->skew);
	verifier_checkpoint();
	if (entry) {
		struct credit_note *note = note_of(entry);
		const struct port_path *owner = port_path(port, note->path);

		age = pick_later(now, entry->time) - entry->time;
		credits = pick(note->is_repeat,
			       pick_earlier(entry->count, owner->repeats - owner->repeats_spent),
			       entry->count);
		credits *= (is_uneven & note->is_repeat & (note->path ^ facts->path)) ^ 1;
		if (credits && note->path != facts->path) {
			if (age <= copy->skew) {
				entry->count = credits - 1;
				cancel_credit(port, note, age);
				return COPY_SECOND;
			}
			if (age <= copy->skew + LATE_LIFETIME && !note->recurs &&
			    widen(note->number, owner->firsts) > owner->confirmed) {
				entry->count = 0;
				return COPY_LATE;
			}
		}
	}
	verifier_checkpoint();
	if (copy->is_muted)
		return COPY_MUTED;
	facts->is_repeat = is_less(copy->skew, age) ^ 1;
	if (is_uneven & facts->is_repeat & (facts->path ^ port->ahead)) {
		facts->is_repeat = false;
		facts->number = ++port_path(port, facts->path)->firsts;
		return COPY_FIRST;
	}
	note_return(port, facts, copy->skew);
	if (!entry) {
		entry = ledger_spare(&bucket->ledger);
		copy->displaces =
			(is_zero(entry->count) ^ 1) & is_less(now, entry->time + copy->skew);
	}
	enter_first_copy(port, entry, facts, credits * facts->is_repeat,
			 is_less(age, copy->skew + LATE_LIFETIME));
	return COPY_FIRST;
}

/* Both paths bring packets, and for longer than the skew none has been the other's. */
SHARED bool paths_are_apart(const struct merge_port *port, nsec_t now, nsec_t skew)
{
	return port->turns == TURNS_MAX && now > port->apart_since + skew;
}

/* The first copies that the other path has not brought in time, and no longer can. */
SHARED __u64 only_copies(const struct port_path *path, nsec_t now, nsec_t skew)
{
	__u64 settled = now > path->last_packet + skew ? path->firsts
						       : later(path->confirmed, path->expired);

	return later(settled, path->cancelled) - path->cancelled;
}

/*
 * The SSRC under which a copy is delivered. RFC 7198 gives each path its own. The receivers get the
 * one that came first, until a sender's restart shows in a path that changes its SSRC.
 */
SHARED __u32 choose_ssrc(struct merge_port *port, __u32 path, __u32 ssrc, bool is_first_copy,
			 bool prefers_first)
{
	struct port_path *own = port_path(port, path);

	if (is_first_copy && !prefers_first && own->has_ssrc && own->ssrc != ssrc) {
		port_path(port, path ^ 1)->has_ssrc = false;
		port->has_ssrc = false;
	}
	if (!port->has_ssrc || (prefers_first && !path))
		port->ssrc = ssrc;
	own->ssrc = ssrc;
	own->has_ssrc = port->has_ssrc = true;
	return port->ssrc;
}

/* Under `order: sent`. */

/* How far the other path is behind this one; negative if it is ahead. */
SHARED __s64 lead_of(const struct merge_port *port, __u32 path)
{
	return path ? -port->lag : port->lag;
}

/* The other path has caught up with it, and so has brought any repair that goes before it. */
SHARED bool is_confirmed(struct merge_port *port, const struct held_facts *facts)
{
	const struct port_path *path = port_path(port, facts->path);

	return facts->number <= path->confirmed ||
	       (facts->is_repeat && facts->repeats <= path->repeats_spent);
}

/*
 * For how long a record that is not confirmed is held. If nothing can come before it, it only keeps
 * the delay that it would have had. After a pause the delay shrinks by half of the time between two
 * arrivals, which doubles their rate.
 */
SHARED nsec_t hold_delay(struct merge_port *port, const struct held_facts *facts, nsec_t skew)
{
	bool is_next = facts->is_numbered && facts->sequence.number == port->next_number;
	nsec_t gained = (later(facts->arrival, port->last_arrival) - port->last_arrival) / 2;
	__s64 lead = lead_of(port, facts->path);
	nsec_t wait = skew;

	if (is_next || port_path(port, facts->path ^ 1)->is_lost)
		wait = lead > 0 ? earlier(lead, skew) : 0;
	return later(wait, later(port->delay, gained) - gained);
}

/*
 * Whether path 0's record goes before path 1's. `lags` are those of their ledger notes: where the
 * other path has brought a copy too, its own order tells. Else the numbers do, or the times.
 */
SHARED bool goes_before(const struct merge_port *port, const struct held_facts *a,
			const struct held_facts *b, __u32 lag_a, __u32 lag_b, __u32 width)
{
	__s64 distance = sequence_distance(width, b->sequence.number, a->sequence.number);

	if (lag_a)
		return a->arrival + lag_a <= b->arrival;
	if (lag_b)
		return a->arrival < b->arrival + lag_b;
	if (a->is_numbered && b->is_numbered && distance > -REORDER_MAX && distance < REORDER_MAX)
		return distance ? distance > 0 : !a->sequence.count;
	return (__s64)(b->arrival - a->arrival) > port->lag;
}

SHARED void note_released(struct merge_port *port, const struct held_facts *facts, nsec_t delay,
			  nsec_t skew, __u32 width)
{
	struct port_path *other = port_path(port, facts->path ^ 1);

	if (delay >= skew && other->last_packet < facts->arrival)
		other->is_lost = true;
	port->delay = delay;
	port->last_arrival = facts->arrival;
	if (facts->is_numbered)
		port->next_number = (facts->sequence.number + facts->sequence.count) &
				    ~0ULL >> unused_bits(width);
}
